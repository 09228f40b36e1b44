// Identifies a source row by a value that can key a Map. The rows that the steps make of it give the same value.
import type { RecordBatch } from '../../core/arrow.js';
import { range } from '../../core/collections/range.js';
import { columnNamed } from '../../core/columnar/batch.js';
import { hasNulls, isNull } from '../../core/columnar/column.js';
import { type Entries, WORDS } from '../ledger/entries.js';
import { originEntries } from '../ledger/row-entries.js';

export type OriginId = number | string;

/** The third word of a ledger id whose key is an int64 from 0 to 2^32. */
const SMALL_INTEGER = 0x8000_0000;

/** An integer key of 32 bits is its own id, which avoids building a string for most rows. */
export function idOf({ words }: Entries, index: number): OriginId {
  const at = index * WORDS;
  const isSmall = words[at] << 1 === 0 && words[at + 2] === SMALL_INTEGER;
  return isSmall ? words[at + 3] : `${words[at]},${words[at + 1]},${words[at + 2]},${words[at + 3]}`;
}

/** For each row, the source row that its `trace` columns name. Undefined where one of them is null. */
export function originIds(batch: RecordBatch, trace: readonly string[]): (OriginId | undefined)[] {
  const entries = originEntries(batch, trace);
  const withNulls = trace.map((name) => columnNamed(batch, name)).filter(hasNulls);
  return range(batch.numRows).map((row) =>
    withNulls.some((data) => isNull(data, row)) ? undefined : idOf(entries, row),
  );
}
