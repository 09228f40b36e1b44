// JSON Lines to rows. A line that cannot be read is one bad row, and the next starts afresh.
import type { DataFile } from '../../src/files/format.js';
import { END, JsonScanner, type Member } from '../../src/formats/json-scan.js';
import { quoteValue } from '../../src/formats/scalar-parse.js';
import { cutOff, LineEnds, type Splitter } from '../../src/formats/text-records.js';
import type { TextRow } from '../../src/formats/text-table.js';

export const ROWS_HINT = 'if the rows are in an array inside it, name that member with source.rows';

export interface JsonRow extends TextRow {
  /** Of a row with a fault, those that could be read. */
  readonly members: readonly Member[];
}

/** One of the two values of such a name would be lost. */
function repeatedName(members: readonly Member[]): string | undefined {
  if (members.length > 12) {
    const seen = new Set<string>();
    return members.find(([name]) => seen.size === seen.add(name).size)?.[0];
  }
  for (let later = 1; later < members.length; later++) {
    for (let earlier = 0; earlier < later; earlier++) {
      if (members[earlier][0] === members[later][0]) {
        return members[later][0];
      }
    }
  }
  return undefined;
}

/** `text` is one valid value. */
export function jsonRow(line: number, text: string, members: readonly Member[]): JsonRow {
  if (members.length === 0 && !text.trimStart().startsWith('{')) {
    return {
      line,
      text,
      members,
      fault: { reason: `a row must be an object, and this is ${quoteValue(text)}` },
    };
  }
  const name = repeatedName(members);
  const fault = name === undefined ? undefined : { reason: `the key ${quoteValue(name)} occurs twice` };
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
    if (scanner.peek() === END) {
      return undefined;
    }
    const isValue = scanner.value(members);
    if (isValue && scanner.peek() === END) {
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
