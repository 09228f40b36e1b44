// How much a Parquet file may ask of memory. A few bytes can claim gigabytes, so each claim is checked before
// anything is allocated for it. docs/guarantees.md states these.
import { formatCount } from '../../core/text/units.js';

export const MAX_FOOTER_BYTES = 256 * 2 ** 20;
/** Structs and items of lists. A column chunk takes about ten. */
export const MAX_THRIFT_ENTRIES = 10_000_000;
export const MAX_LEAVES = 50_000;
export const MAX_DEPTH = 100;
/** Of a page once it is unpacked, and of one value. pyarrow puts 1,024 values into a page however large they are. */
export const MAX_PAGE_BYTES = 2 ** 30;
/** Of the pages that are open at once, one for each column. */
export const MAX_OPEN_BYTES = 2 ** 31;
/** Stretches of nulls, values and list starts in one page. */
export const MAX_RUNS = 10_000_000;
/** Of the lists in one value, at all depths. No more would fit in a row of JSON or CSV. */
const MAX_ITEMS = 2 ** 25;

const SMALLER_PAGES = 'write the file again with smaller pages or row groups';

/** The file may be valid, but it is past a limit. */
export class LimitExceeded extends RangeError {
  constructor(
    what: string,
    readonly remedy = SMALLER_PAGES,
  ) {
    super(what);
  }
}

export function checkItems(items: number): void {
  if (items > MAX_ITEMS) {
    throw new LimitExceeded(
      `a list has more than ${formatCount(MAX_ITEMS)} items, the limit`,
      'split it over several rows',
    );
  }
}

export function checkPageBytes(bytes: number): void {
  if (bytes > MAX_PAGE_BYTES) {
    throw new LimitExceeded(`a page unpacks to ${formatCount(bytes)} bytes, and the limit is 1 GiB`);
  }
}
