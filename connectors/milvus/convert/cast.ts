// What the casts to Milvus's types share.
import type { Data } from '../../../src/core/arrow.js';
import { isNull } from '../../../src/core/columnar/column.js';
import type { Server } from '../server/features.js';

/** The field that a cast writes to, for messages and limits. */
export interface CastTarget {
  /** `collection.field` */
  readonly label: string;
  readonly server: Server;
  /** The field keeps its JSON inside a wrapper, whether or not this server needs one. */
  readonly wraps?: boolean;
}

export function forEachValue(data: Data, visit: (row: number) => void): void {
  for (let row = 0; row < data.length; row++) {
    if (!isNull(data, row)) {
      visit(row);
    }
  }
}
