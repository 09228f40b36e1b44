// Finds rows that are stored more than once. A query shows one copy of a key while count(*) counts them
// all, so a range whose count is too high is halved until the keys are found.
import type { RecordBatch } from '../../src/core/arrow.js';
import { takeRows } from '../../src/core/batch.js';
import { failed } from '../../src/core/errors.js';
import type { StoredRows } from '../../src/core/target.js';
import { formatRows } from '../../src/core/units.js';
import type { MilvusField } from './collection.js';
import { allOf, HIGHEST, keyAbove, keyIn, keyUpTo, type KeyValue } from './filter.js';
import type { Page, Pager } from './pager.js';

/** Each costs a few counts. Past this many, copies are still counted but no longer traced to their keys. */
const MAX_TRACED_KEYS = 100;

class CopyFinder {
  #tracedKeys = 0;

  constructor(
    private readonly pager: Pager,
    private readonly fields: readonly MilvusField[],
  ) {}

  /** Every copy of every row with a key above `after` that passes `filter`. */
  async *read(after: KeyValue | undefined, filter?: string): AsyncGenerator<StoredRows> {
    let last = after;
    for await (const page of this.pager.pages(this.fields, allOf(this.#above(after), filter))) {
      yield { batch: page.batch, untracedCopies: 0 };
      yield* this.#surplus(page, last, 0, page.keys.length);
      last = page.keys[page.keys.length - 1];
    }
    await this.#checkNoneLeft(allOf(this.#above(last), filter));
  }

  async #checkNoneLeft(filter: string | undefined): Promise<void> {
    const { name, kind } = this.pager.primary;
    const unread = await this.pager.count(filter);
    if (unread === 0) {
      return;
    }
    if (kind !== 'int64' || unread > (await this.pager.count(allOf(filter, keyIn(name, [HIGHEST]))))) {
      throw failed(
        `Milvus counts ${formatRows(unread)} that its queries do not return`,
        'if it is being written to, wait and run again',
      );
    }
    this.pager.connection.context.warn(
      `Milvus holds ${name}=${HIGHEST} but no query returns that key, so the row counts as missing`,
    );
  }

  #above(key: KeyValue | undefined): string | undefined {
    return key === undefined ? undefined : keyAbove(this.pager.primary.name, key);
  }

  /** What the keys from above `after` up to that of row `end - 1` hold, beyond the page's rows `start` to `end`. */
  async *#surplus(
    page: Page,
    after: KeyValue | undefined,
    start: number,
    end: number,
  ): AsyncGenerator<StoredRows> {
    const { name } = this.pager.primary;
    const top = page.keys[end - 1];
    const surplus = (await this.pager.count(allOf(this.#above(after), keyUpTo(name, top)))) - (end - start);
    const copiesOf = (count: number): RecordBatch =>
      takeRows(page.batch, new Array<number>(count).fill(start));
    if (surplus <= 0) {
      return;
    }
    if (this.#tracedKeys >= MAX_TRACED_KEYS) {
      yield { batch: copiesOf(0), untracedCopies: surplus };
    } else if (end - start > 1) {
      const middle = (start + end) >> 1;
      yield* this.#surplus(page, after, start, middle);
      yield* this.#surplus(page, page.keys[middle - 1], middle, end);
    } else {
      const copies = Math.max(0, (await this.pager.count(keyIn(name, [top]))) - 1);
      const traced = Math.min(copies, MAX_TRACED_KEYS);
      this.#tracedKeys += Math.sign(copies);
      yield { batch: copiesOf(traced), untracedCopies: copies - traced };
      if (copies < surplus) {
        // The page skipped rows, as servers before 2.3.17 do after many upserts and deletes.
        yield* this.read(after, allOf(keyUpTo(name, top), `not (${keyIn(name, [top])})`));
      }
    }
  }
}

/** Reads all rows, each as often as it is stored, with every page reconciled against a count. */
export function readEveryCopy(pager: Pager, fields: readonly MilvusField[]): AsyncIterable<StoredRows> {
  return new CopyFinder(pager, fields).read(undefined);
}
