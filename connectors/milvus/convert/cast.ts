import type { Data } from '../../../src/core/arrow.js';
import { isNull } from '../../../src/core/column.js';
import type { Server } from '../server.js';

/** Marks a row as one that cannot be stored. */
export type Refuse = (row: number, reason: string, remedy?: string) => void;

/** Brings one plain column into a field's stored form, checking each value. Nulls stay null. */
export interface Cast {
  apply(data: Data, refuse: Refuse): Data;
  /** Set when values change form. */
  readonly conversion?: string;
  readonly lossy?: boolean;
}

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
