// Cuts a collection into key ranges of one page each. Only the keys are read for that, 16,384 to a query, so
// the ranges are even whatever the keys' distribution, and each knows how many rows it must give.
import { HIGHEST, type KeyRange, keyRange, keyUpTo, type KeyValue } from './filter.js';
import { MAX_PAGE_ROWS, type Pager } from './pager.js';

export interface CountedRange extends KeyRange {
  /** The range's count(*), which includes the copies of a key and the rows that a query skips. */
  readonly rows: number;
}

/** The first page of keys is short, so that the first rows come at once. */
const FIRST_KEYS = 2048;

/**
 * An upper bound for the next page of integer keys, assuming that they are as dense as the last page's. Without a
 * bound, Milvus has to merge the next keys of every segment.
 */
function windowAfter(keys: readonly KeyValue[]): bigint | undefined {
  const [first, last] = [keys[0], keys[keys.length - 1]];
  if (typeof first !== 'bigint' || typeof last !== 'bigint' || keys.length < FIRST_KEYS) {
    return undefined;
  }
  const end = last + ((last - first + 1n) * BigInt(MAX_PAGE_ROWS)) / BigInt(keys.length);
  return end < HIGHEST ? end : undefined;
}

async function* keyPages(pager: Pager): AsyncGenerator<readonly KeyValue[]> {
  const { name } = pager.primary;
  let keys = await pager.keys(undefined, undefined, FIRST_KEYS);
  while (keys.length > 0) {
    yield keys;
    const last = keys[keys.length - 1];
    const end = windowAfter(keys);
    keys = end === undefined ? [] : await pager.keys(last, keyUpTo(name, end), MAX_PAGE_ROWS);
    keys = keys.length > 0 ? keys : await pager.keys(last, undefined, MAX_PAGE_ROWS);
  }
}

/** The ranges touch, and together hold every row that Milvus counts. */
export async function* countedRanges(pager: Pager, rowsARange: () => number): AsyncGenerator<CountedRange> {
  const count = (range: KeyRange): Promise<number> => pager.count(keyRange(pager.primary.name, range));
  let after: KeyValue | undefined;
  for await (const keys of keyPages(pager)) {
    const isPlain = (await count({ after, upTo: keys[keys.length - 1] })) === keys.length;
    for (let start = 0; start < keys.length;) {
      const left = keys.length - start;
      const size = Math.ceil(left / Math.ceil(left / rowsARange()));
      const range = { after, upTo: keys[start + size - 1] };
      yield { ...range, rows: isPlain ? size : await count(range) };
      after = range.upTo;
      start += size;
    }
  }
  const rows = await count({ after });
  if (rows > 0) {
    yield { after, rows };
  }
}
