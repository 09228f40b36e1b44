// Reads page after page, each of about the same number of bytes, however wide the rows are.
import type { RecordBatch } from '../core/arrow.js';
import { batchBytes } from '../core/columnar/batch.js';
import { TooLargeError } from '../core/errors.js';

export const FIRST_PAGE_ROWS = 256;

/** How many rows to ask for. It follows the width of the rows read last, and stays below what was too large. */
export class PageSize {
  #rows = FIRST_PAGE_ROWS;

  constructor(
    private readonly bytes: number,
    public maxRows: number,
  ) {}

  get rows(): number {
    return Math.min(this.#rows, this.maxRows);
  }

  note(page: RecordBatch): void {
    this.#rows = Math.ceil((this.bytes * page.numRows) / batchBytes(page)) || this.#rows;
  }

  /** For `catch`: throws the error again, unless fewer rows than these may fit. */
  shrink(error: unknown, rows: number): undefined {
    if (!(error instanceof TooLargeError) || rows <= 1) {
      throw error;
    }
    this.maxRows = Math.min(this.maxRows, rows >> 1);
    return undefined;
  }

  /** Calls `ask` until its reply fits. */
  async fit<Page>(ask: (limit: number) => Promise<Page>, limit = this.rows): Promise<Page> {
    try {
      return await ask(limit);
    } catch (error) {
      this.shrink(error, limit);
      return this.fit(ask, this.maxRows);
    }
  }
}

/** `next` gives at most `limit` rows that follow a page, or undefined at the end. A short page does not mean the end. */
export async function* readPages<Page extends { readonly batch: RecordBatch }>(
  size: PageSize,
  next: (after: Page | undefined, limit: number) => Promise<Page | undefined>,
): AsyncGenerator<Page> {
  let page: Page | undefined;
  while ((page = await size.fit((limit) => next(page, limit)))) {
    size.note(page.batch);
    yield page;
  }
}
