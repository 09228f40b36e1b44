// Finds rows that are stored more than once, and rows that a query skipped. A query shows one copy of a key
// while count(*) counts them all, so a range whose count is too high is halved until the keys are found.
import type { Data, RecordBatch } from 'vecferry/connector';
import {
  failed,
  formatRows,
  makeBatch,
  makeColumn,
  nullColumn,
  Schema,
  sliceBatch,
  takeRows,
  typeOf,
} from 'vecferry/connector';
import type { MilvusField } from '../schema/collection.js';
import { storedField } from '../types.js';
import { allOf, HIGHEST, keyIn, type KeyRange, keyRange, type KeyValue } from './filter.js';
import type { Page, Pager } from './pager.js';

/** Tracing a key costs a few counts. Past this many, copies are still counted but no longer traced to their keys. */
const MAX_TRACED_KEYS = 100;
const MAX_PLACEHOLDERS = 256;
const COPIES_REMEDY = 'upsert the right row under each such key, which removes its copies';

/** Rows that Milvus counts and no query returns. */
interface UnreadRows {
  /** A `copy` repeats the row that a query shows. `untraced` rows are all null, and a `highest` row has only its key. */
  readonly kind: 'copy' | 'untraced' | 'highest';
  readonly reason: string;
  readonly remedy: string;
}

export interface RowsRead {
  readonly batch: RecordBatch;
  /** Set when `batch` holds only placeholders for rows that no query returns. */
  readonly unread?: UnreadRows;
  /** On the first of some untraced copies: the rows that they may be copies of. */
  readonly suspects?: RecordBatch;
}

function* repeat(batch: RecordBatch, row: number, count: number, unread: UnreadRows): Generator<RowsRead> {
  for (let left = count; left > 0; left -= MAX_PLACEHOLDERS) {
    yield { batch: takeRows(batch, new Array<number>(Math.min(left, MAX_PLACEHOLDERS)).fill(row)), unread };
  }
}

/** Reads all rows, each as often as it is stored, with every page reconciled against a count. */
export class CopyFinder {
  #tracedKeys = 0;
  readonly #key: string;

  constructor(
    private readonly pager: Pager,
    private readonly fields: readonly MilvusField[],
  ) {
    this.#key = pager.primary.name;
  }

  /** Every copy of every row in the range that passes `filter`. */
  async *read({ after, upTo }: KeyRange = {}, filter?: string): AsyncGenerator<RowsRead> {
    let last = after;
    const rest = (): string | undefined => allOf(keyRange(this.#key, { after: last, upTo }), filter);
    // Rows that are counted after the last page may have just been written, so they are asked for again.
    for (let unread = 0; ;) {
      const before = last;
      for await (const page of this.pager.pages(this.fields, rest())) {
        yield { batch: page.batch };
        yield* this.#surplus(page, last, 0, page.keys.length);
        last = page.keys[page.keys.length - 1];
      }
      const isStuck = unread > 0 && last === before;
      unread = await this.pager.count(rest());
      if (unread === 0 || isStuck) {
        yield* this.#unreturned(unread, rest());
        return;
      }
    }
  }

  async *#unreturned(count: number, filter: string | undefined): AsyncGenerator<RowsRead> {
    if (count === 0) {
      return;
    }
    const isInteger = this.pager.primary.kind === 'int64';
    if (!isInteger || count > (await this.pager.count(allOf(filter, keyIn(this.#key, [HIGHEST]))))) {
      throw failed(
        `Milvus counts ${formatRows(count)} that its queries do not return`,
        'if it is being written to, wait and run again',
      );
    }
    yield* repeat(this.#blankRow(HIGHEST), 0, count, {
      kind: 'highest',
      reason: `Milvus holds ${this.#key}=${HIGHEST} but no query returns that key`,
      remedy: 'store that row under another key',
    });
  }

  #blankRow(key?: bigint): RecordBatch {
    const { primary } = this.pager;
    const stored = [...new Set([primary, ...this.fields])].map((field) => storedField(field.name, field));
    const columns = stored.map((field): Data => nullColumn(typeOf(field), 1));
    if (key !== undefined) {
      columns[0] = makeColumn(typeOf(stored[0]), 1, { values: BigInt64Array.of(key) });
    }
    return makeBatch(new Schema(stored), 1, columns);
  }

  /** Finds the rows that Milvus counts in the key range of the page's rows `start` to `end`, and that the page lacks. */
  async *#surplus(
    page: Page,
    after: KeyValue | undefined,
    start: number,
    end: number,
  ): AsyncGenerator<RowsRead> {
    const range = { after, upTo: page.keys[end - 1] };
    const filter = keyRange(this.#key, range);
    const surplus = (await this.pager.count(filter)) - (end - start);
    if (surplus <= 0) {
      return;
    }
    if (this.#tracedKeys >= MAX_TRACED_KEYS) {
      const reason = `Milvus counts one more row than it shows where ${filter}: a further copy of a key`;
      const unread = { kind: 'untraced', reason, remedy: COPIES_REMEDY } as const;
      yield { batch: this.#blankRow(), unread, suspects: sliceBatch(page.batch, start, end) };
      yield* repeat(this.#blankRow(), 0, surplus - 1, unread);
    } else if (end - start > 1) {
      const middle = (start + end) >> 1;
      yield* this.#surplus(page, after, start, middle);
      yield* this.#surplus(page, page.keys[middle - 1], middle, end);
    } else {
      const own = keyIn(this.#key, [range.upTo]);
      const copies = Math.max(0, (await this.pager.count(own)) - 1);
      const reason = `Milvus holds ${formatRows(copies + 1)} where ${own}, and shows only one of them`;
      this.#tracedKeys += Math.sign(copies);
      yield* repeat(page.batch, start, copies, { kind: 'copy', reason, remedy: COPIES_REMEDY });
      if (copies < surplus) {
        // The page skipped rows, as servers before 2.3.17 do after many upserts and deletes.
        yield* this.read(range, `not (${own})`);
      }
    }
  }
}
