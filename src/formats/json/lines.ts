// JSON Lines to rows. A line that cannot be read is one bad row, and the next starts afresh.
import type { DataFile } from '../../core/contracts/data-file.js';
import { FEWER_COLUMNS, MAX_COLUMNS } from '../text/limits.js';
import { cutOff, LineEnds, type Splitter } from '../text/records.js';
import type { TextRow } from '../text/table.js';
import { quoteValue } from '../values/scalar-parse.js';
import { JSON_EXCESS_REMEDY, jsonExcess, MAX_JSON_ITEMS } from './limits.js';
import { END, JsonScanner, type Member } from './scan.js';

export const ROWS_HINT =
  'split the row; or, if the rows are in an array inside it, name that member with source.rows';

export interface JsonRow extends TextRow {
  /** For a row with a fault, the members that could be read. */
  readonly members: readonly Member[];
}

/** A name that occurs twice, one of whose values would be lost. */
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

function faultOf(text: string, members: readonly Member[]): JsonRow['fault'] {
  if (members.length === 0 && !text.trimStart().startsWith('{')) {
    return { reason: `a row must be an object, and this is ${quoteValue(text)}` };
  }
  if (members.length > MAX_COLUMNS) {
    return { reason: `the row has more than ${MAX_COLUMNS} keys, the limit`, remedy: FEWER_COLUMNS };
  }
  // The scanner has seen to the depth, and a shorter row cannot have too many items.
  for (const [name, value] of text.length > 2 * MAX_JSON_ITEMS ? members : []) {
    const excess = jsonExcess(value);
    if (excess) {
      return { reason: `the value of ${quoteValue(name)}: ${excess}`, remedy: JSON_EXCESS_REMEDY };
    }
  }
  const name = repeatedName(members);
  return name === undefined ? undefined : { reason: `the key ${quoteValue(name)} occurs twice` };
}

/** `text` is one valid value. */
export function jsonRow(line: number, text: string, members: readonly Member[]): JsonRow {
  return { line, text, members, fault: faultOf(text, members) };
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
      start = next;
      this.line = this.line + 1;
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
    const isValue = scanner.row(members);
    if (isValue && scanner.peek() === END) {
      return jsonRow(this.line, text, members);
    }
    if (scanner.isTooDeep) {
      const fault = {
        reason: `at character ${scanner.at + 1}, ${scanner.fault}`,
        remedy: JSON_EXCESS_REMEDY,
      };
      return { line: this.line, text, members, fault };
    }
    if (!isValue && !isEnded && scanner.isUnfinished && text.trimStart().startsWith('{')) {
      throw cutOff(this.file, `inside the row in line ${this.line}`, ', or complete that row');
    }
    // A number that is cut short still reads as one, so the last member may not be what was meant.
    const reason = `not valid JSON at character ${scanner.at + 1}: ${scanner.fault}`;
    return { line: this.line, text, members: members.slice(0, isValue ? undefined : -1), fault: { reason } };
  }
}
