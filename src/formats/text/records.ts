// Cuts a stream of text into records, for any format that can find where one ends.
import type { DataFile } from '../../core/contracts/data-file.js';
import { invalid, type VecferryError } from '../../core/errors.js';
import { FEWER_COLUMNS, MAX_COLUMNS, MAX_RECORD_CHARACTERS } from './limits.js';

export interface Splitter<Record> {
  /** The line at which the text that is not yet used starts. */
  readonly line: number;
  /** The hint for a record that exceeds the limit, which says why it may seem to have no end. */
  readonly longRecordHint: string;
  /**
   * Gives the whole records at the start of `text`, and returns how much of it they used. The rest comes again,
   * with more after it. With `isLast` there is no more, and all must be used.
   */
  split(text: string, isLast: boolean): Generator<Record, number>;
}

export function cutOff(file: DataFile, where: string, hint = ''): VecferryError {
  return invalid(`${file.display} is cut off: it ends ${where}`, `copy or export the file again${hint}`);
}

export function tooManyColumns(file: DataFile, line: number): VecferryError {
  return invalid(
    `${file.display}:${line} brings the number of columns above ${MAX_COLUMNS}, the limit`,
    FEWER_COLUMNS,
  );
}

/** Refuses the start of a file that was saved from a page, with more than the data. */
export function refusePastedText(file: DataFile, start: string): void {
  if (/^\s*```/.test(start)) {
    throw invalid(`${file.display} starts with a Markdown fence`, 'remove the ``` lines around the data');
  }
  if (/^\s*<(!doctype html|html[\s>]|\?xml )/i.test(start)) {
    throw invalid(`${file.display} is an HTML or XML page`, 'download or export the data itself');
  }
}

/** Each iterable must be read to its end before the next is asked for. */
export async function* splitRecords<Record>(
  file: DataFile,
  texts: AsyncIterable<string>,
  splitter: Splitter<Record>,
): AsyncGenerator<Iterable<Record>> {
  let pending = '';
  let wanted = 0;
  function* split(isLast: boolean): Generator<Record> {
    pending = pending.slice(yield* splitter.split(pending, isLast));
    if (pending.length > MAX_RECORD_CHARACTERS) {
      throw invalid(
        `${file.display}:${splitter.line} starts a record of more than 64 Mi characters, the limit`,
        splitter.longRecordHint,
      );
    }
    // An unfinished record is scanned again from its start, so the text must double for the work to stay linear.
    wanted = Math.min(2 * pending.length, MAX_RECORD_CHARACTERS);
  }
  for await (const text of texts) {
    pending += text;
    if (pending.length > wanted) {
      yield split(false);
    }
  }
  yield split(true);
}

/** Finds the ends of lines in one text, and searches no stretch of it twice. */
export class LineEnds {
  #feed = -1;
  #carriageReturn = -1;

  constructor(readonly text: string) {}

  /** The first CR or LF from `at`, or the text's length. `at` must not go back between calls. */
  next(at: number): number {
    this.#feed = this.#feed < at ? indexOrEnd(this.text, '\n', at) : this.#feed;
    this.#carriageReturn = this.#carriageReturn < at ? indexOrEnd(this.text, '\r', at) : this.#carriageReturn;
    return Math.min(this.#feed, this.#carriageReturn);
  }

  /** Where the line after the one that ends at `end` starts. Undefined if that depends on text yet to come. */
  after(end: number, isLast: boolean): number | undefined {
    const { text } = this;
    const isReturn = text.charCodeAt(end) === 0x0d;
    if (end + Number(isReturn) >= text.length) {
      return isLast ? text.length : undefined;
    }
    return end + (isReturn && text.charCodeAt(end + 1) === 0x0a ? 2 : 1);
  }
}

export function indexOrEnd(text: string, wanted: string, from: number): number {
  const index = text.indexOf(wanted, from);
  return index < 0 ? text.length : index;
}
