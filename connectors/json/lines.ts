// JSON Lines to rows. A line that cannot be read is one bad row, and the next starts afresh.
import type { DataFile } from '../../src/files/format.js';
import { JsonScanner, type Member, OPEN_OBJECT } from '../../src/formats/json-scan.js';
import { quoteValue } from '../../src/formats/scalar-parse.js';
import { cutOff, LineEnds, type Splitter } from '../../src/formats/text-records.js';
import type { TextRow } from '../../src/formats/text-table.js';

export const ROWS_HINT = 'if the rows are in an array inside it, name that member with source.rows';

export interface JsonRow extends TextRow {
  /** Of a row with a fault, those that could be read. */
  readonly members: readonly Member[];
  fault: TextRow['fault'];
}

/** `text` is one valid value. */
export function jsonRow(line: number, text: string, members: readonly Member[]): JsonRow {
  const isObject = text.trimStart().charCodeAt(0) === OPEN_OBJECT;
  const fault = isObject ? undefined : { reason: `a row must be an object, and this is ${quoteValue(text)}` };
  return { line, text, members, fault };
}

export class LineSplitter implements Splitter<JsonRow> {
  line = 1;
  readonly longRecordHint = ROWS_HINT;

  constructor(private readonly file: DataFile) {}

  *split(text: string, isLast: boolean): Generator<JsonRow, number> {
    const ends = new LineEnds(text);
    let start = 0;
    while (start < text.length) {
      const end = ends.next(start);
      const next = ends.after(end, isLast);
      if (next === undefined) {
        break;
      }
      const row = this.#row(text.slice(start, end), end < text.length);
      [start, this.line] = [next, this.line + 1];
      if (row) {
        yield row;
      }
    }
    return start;
  }

  #row(text: string, isEnded: boolean): JsonRow | undefined {
    // Files that were joined keep their byte-order marks.
    const scanner = new JsonScanner(text, Number(text.startsWith('\ufeff')));
    const members: Member[] = [];
    if (Number.isNaN(scanner.peek())) {
      return undefined;
    }
    const isValue = scanner.value(members);
    if (isValue && Number.isNaN(scanner.peek())) {
      return jsonRow(this.line, text, members);
    }
    if (!isValue && !isEnded && scanner.isUnfinished && text.trimStart().startsWith('{')) {
      throw cutOff(this.file, `inside the row in line ${this.line}`, ', or complete that row');
    }
    // A number that is cut short still reads as one, so the last member may not be what was meant.
    const reason = `not valid JSON at character ${scanner.at + 1}: ${scanner.fault}`;
    return { line: this.line, text, members: members.slice(0, isValue ? undefined : -1), fault: { reason } };
  }
}
