import type { Data } from '../../../src/core/arrow.js';
import { isNull } from '../../../src/core/column.js';
import type { Server } from '../server.js';

export type { Refuse } from '../../../src/core/bad-rows.js';
export type { Cast } from '../../../src/formats/cast.js';

/** The field that a cast writes to, for messages and limits. */
export interface Destination {
  /** `collection.field` */
  readonly label: string;
  readonly server: Server;
}

export function forEachValue(data: Data, visit: (row: number) => void): void {
  for (let row = 0; row < data.length; row++) {
    if (!isNull(data, row)) {
      visit(row);
    }
  }
}
