// CSV text to records. The libraries either cannot tell `""` from an empty field, which is how the empty string
// differs from null, or look at each byte in JavaScript, at a tenth of this speed on vectors.
import type { DataFile } from '../../src/files/format.js';
import { countLineEnds } from '../../src/formats/text/encoding.js';
import { MAX_COLUMNS } from '../../src/formats/text/limits.js';
import {
  cutOff,
  indexOrEnd,
  LineEnds,
  type Splitter,
  tooManyColumns,
} from '../../src/formats/text/records.js';
import type { TextRow } from '../../src/formats/text/table.js';

const QUOTE_HINT =
  'source.quote: none if quotes are plain text in this file, or source.escape: backslash if it has \\"';
const TEXT_AFTER_QUOTE = {
  reason: 'text follows the quote that ends a field',
  remedy: `double the quotes inside the field; or set ${QUOTE_HINT}`,
};

export interface Dialect {
  readonly delimiter: string;
  /** Empty when there is none. */
  readonly quote: string;
  readonly hasBackslashes: boolean;
  readonly trims: boolean;
  readonly skipLines: number;
}

export interface CsvRecord extends TextRow {
  /** Null where a field is empty and has no quotes. */
  readonly fields: (string | null)[];
  readonly hasQuotes: boolean;
  /** False for a last line with no line end. */
  readonly isEnded: boolean;
  fault: TextRow['fault'];
}

export function isBlank({ fields, hasQuotes }: CsvRecord): boolean {
  return !hasQuotes && fields.every((field) => field === null || field.trim() === '');
}

/** The number of fields up to the last that holds something. */
export function filledWidth({ fields }: CsvRecord): number {
  return fields.findLastIndex((field) => field !== null && field.trim() !== '') + 1;
}

export class CsvSplitter implements Splitter<CsvRecord> {
  line = 1;
  readonly longRecordHint = `split the row, or close the quote that opens there; or set ${QUOTE_HINT}`;
  #nextDelimiter = -1;

  constructor(
    private readonly file: DataFile,
    private readonly dialect: Dialect,
  ) {}

  *split(text: string, isLast: boolean): Generator<CsvRecord, number> {
    const ends = new LineEnds(text);
    this.#nextDelimiter = -1;
    let start = 0;
    while (start < text.length) {
      const isSkipped = this.line <= this.dialect.skipLines;
      const record = isSkipped ? undefined : this.#record(ends, start, isLast);
      const end = isSkipped ? ends.next(start) : record && start + record.text.length;
      const next = end === undefined ? undefined : ends.after(end, isLast);
      if (next === undefined) {
        break;
      }
      start = next;
      this.line += record?.hasQuotes ? 1 + countLineEnds(record.text) : 1;
      if (record) {
        yield record;
      }
    }
    return start;
  }

  /** Undefined while a quote is open at the end of the text. */
  #record(ends: LineEnds, start: number, isLast: boolean): CsvRecord | undefined {
    const { text } = ends;
    const { delimiter, quote, trims } = this.dialect;
    const fields: (string | null)[] = [];
    let fault: CsvRecord['fault'];
    let hasQuotes = false;
    for (let at = start; fields.length < MAX_COLUMNS;) {
      while (trims && text[at] === ' ' && delimiter !== ' ') {
        at++;
      }
      let quoted: string | undefined;
      if (text[at] === quote) {
        const close = this.#closingQuote(text, at + 1);
        if (close < 0 && isLast) {
          const where = `inside quotes, in the row that starts in line ${this.line}`;
          throw cutOff(this.file, where, `; or close the quote that opens there, or set ${QUOTE_HINT}`);
        }
        if (close < 0) {
          return undefined;
        }
        quoted = this.#unescape(text.slice(at + 1, close));
        hasQuotes = true;
        at = close + 1;
      }
      if (this.#nextDelimiter < at) {
        this.#nextDelimiter = indexOrEnd(text, delimiter, at);
      }
      const lineEnd = ends.next(at);
      const end = Math.min(this.#nextDelimiter, lineEnd);
      const bare = text.slice(at, end);
      if (quoted !== undefined && bare.trim() !== '') {
        fault = TEXT_AFTER_QUOTE;
      }
      fields.push(quoted ?? ((trims ? bare.trimEnd() : bare) || null));
      if (end === lineEnd) {
        const isEnded = end < text.length;
        return { line: this.line, text: text.slice(start, end), fields, hasQuotes, isEnded, fault };
      }
      at = end + 1;
    }
    throw tooManyColumns(this.file, this.line);
  }

  #closingQuote(text: string, from: number): number {
    const { quote, hasBackslashes } = this.dialect;
    for (let at = text.indexOf(quote, from); at >= 0; at = text.indexOf(quote, at + 1)) {
      let backslashes = 0;
      while (hasBackslashes && text[at - 1 - backslashes] === '\\') {
        backslashes++;
      }
      if (backslashes % 2 === 0) {
        if (text[at + 1] !== quote) {
          return at;
        }
        at++;
      }
    }
    return -1;
  }

  #unescape(inner: string): string {
    const { quote, hasBackslashes } = this.dialect;
    if (hasBackslashes) {
      return inner.replace(quote === '"' ? /\\["\\]|""/g : /\\['\\]|''/g, (pair) => pair[1]);
    }
    return inner.includes(quote) ? inner.replaceAll(quote + quote, quote) : inner;
  }
}
