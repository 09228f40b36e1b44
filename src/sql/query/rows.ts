// Rows on their way into a query, out of one, or between two.
import { Field, Int64, Schema } from '../../core/arrow.js';
import { columnsOf, makeBatch } from '../../core/columnar/batch.js';
import { makeColumn } from '../../core/columnar/column.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { ParquetFiles } from '../../core/contracts/parquet-files.js';

/** Starts the name of a column that is ours, and that no step sees. */
const HIDDEN = '\0';
const RESERVED = /^vecferry_(row|match|rank|file|place|part)/i;

/** Each row's place among those that came into the query's first step. */
export const ROW = hiddenField('row');

export interface Rows {
  readonly display: string;
  /** Plain, without the columns of `order`. */
  readonly schema: Schema;
  /** Further int64 columns of the batches, which together tell the rows' order. None when they have no fixed order. */
  readonly order: readonly Field[];
  /** The files that hold the rows, if any. `order` is then ROW, which is not stored in them. */
  readonly parquet?: ParquetFiles | undefined;
  /** A bad row has its `text` and `earlyKey` set, or is as a source gave it. */
  read(): AsyncIterable<CheckedBatch>;
}

export function hiddenField(name: string): Field {
  return new Field(`${HIDDEN}vecferry_${name}`, new Int64(), true);
}

export function isHidden(name: string): boolean {
  return name.startsWith(HIDDEN);
}

/** Each field's name in SQL, which ignores case. It differs from the field's own name only where it must. */
export function sqlNames(fields: readonly Field[]): Map<string, string> {
  const taken = new Set<string>();
  const free = ({ name }: Field): string => {
    const escaped = RESERVED.test(name) || name === '' ? `_${name}` : name;
    let own = isHidden(name) ? name.slice(1) : escaped;
    while (taken.has(own.toLowerCase())) {
      own += '_';
    }
    taken.add(own.toLowerCase());
    return own;
  };
  return new Map(fields.map((field) => [field.name, free(field)]));
}

/** Adds ROW to batches that are read from the start. */
export async function* numbered(batches: AsyncIterable<CheckedBatch>): AsyncGenerator<CheckedBatch> {
  let start = 0;
  for await (const { batch, badRows } of batches) {
    const values = new BigInt64Array(batch.numRows).map((_, row) => BigInt(start + row));
    const columns = [...columnsOf(batch), makeColumn(new Int64(), batch.numRows, { values })];
    yield { batch: makeBatch(new Schema([...batch.schema.fields, ROW]), batch.numRows, columns), badRows };
    start += batch.numRows;
  }
}
