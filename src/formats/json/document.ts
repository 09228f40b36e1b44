// Rows out of JSON in which line ends mean nothing: an array, objects one after another, or an array inside an
// object. After a fault in such text nothing says where the next row starts, so the file is refused.
import type { DataFile } from '../../core/contracts/data-file.js';
import { invalid } from '../../core/errors.js';
import { countLineEnds } from '../text/encoding.js';
import { cutOff, type Splitter } from '../text/records.js';
import { JSON_EXCESS_REMEDY } from './limits.js';
import { type JsonRow, jsonRow, ROWS_HINT } from './lines.js';
import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COMMA,
  END,
  JsonScanner,
  type Member,
  OPEN_ARRAY,
  OPEN_OBJECT,
} from './scan.js';

/** Where the rows are inside the outermost object. */
export interface Wrapper {
  readonly path: readonly string[];
  /** Set when the path is a guess. It throws, for a file that holds more than the rows. */
  readonly onMore?: () => never;
}

/** A row, nothing but a step forward, or false when the text is at fault or at its end. */
type Step = JsonRow | boolean;

export class DocumentSplitter implements Splitter<JsonRow> {
  line = 1;
  readonly longRecordHint = ROWS_HINT;
  /** How many of the wrapper's objects are open. */
  #depth = 0;
  #isInArray = false;
  /** Whether the open array or object has had no item yet. */
  #isAtStart = true;
  #hasFoundRows = false;

  constructor(
    private readonly file: DataFile,
    private readonly wrapper: Wrapper | undefined,
  ) {}

  *split(text: string, isLast: boolean): Generator<JsonRow, number> {
    const scanner = new JsonScanner(text);
    for (let used = 0; ; used = scanner.at) {
      const isAtEnd = scanner.peek() === END;
      if (isAtEnd && (!isLast || (this.#depth === 0 && !this.#isInArray))) {
        this.#checkFound(isLast);
        return used;
      }
      const step = this.#step(scanner, used);
      if (step === false && !isLast && scanner.isUnfinished) {
        return used;
      }
      this.line += countLineEnds(text.slice(used, scanner.at));
      if (scanner.isTooDeep) {
        throw invalid(`${this.file.display}:${this.line}: ${scanner.fault}`, JSON_EXCESS_REMEDY);
      }
      if (step === false) {
        throw scanner.isUnfinished
          ? cutOff(this.file, `inside its JSON, in line ${this.line}`)
          : invalid(`${this.file.display}:${this.line} is not valid JSON: ${scanner.fault}`, hintAt(scanner));
      }
      if (step !== true) {
        yield step;
      }
    }
  }

  #checkFound(isLast: boolean): void {
    if (isLast && this.wrapper && !this.#hasFoundRows) {
      const name = this.wrapper.path.join('.');
      throw invalid(`${this.file.display} has no array at "${name}"`, 'check source.rows');
    }
  }

  /** Changes the state only when it succeeds, so that it can be tried again with more text. */
  #step(scanner: JsonScanner, used: number): Step {
    if (this.#depth === 0 && !this.#isInArray) {
      if (this.#hasFoundRows) {
        this.wrapper?.onMore?.();
      }
      const isOpened = scanner.take(this.wrapper ? OPEN_OBJECT : OPEN_ARRAY);
      return isOpened ? this.#open(!this.wrapper) : this.#stray(scanner, used);
    }
    if (scanner.take(this.#isInArray ? CLOSE_ARRAY : CLOSE_OBJECT)) {
      this.#depth -= Number(!this.#isInArray);
      this.#isInArray = this.#isAtStart = false;
      return true;
    }
    if (!this.#isAtStart && !scanner.take(COMMA)) {
      return false;
    }
    return this.#isInArray ? this.#row(scanner, used) : this.#member(scanner, used);
  }

  #stray(scanner: JsonScanner, used: number): Step {
    if (this.wrapper && scanner.peek() === OPEN_ARRAY) {
      throw invalid(
        `${this.file.display} is an array, with no member for source.rows to name`,
        'leave source.rows out',
      );
    }
    return scanner.peek() === OPEN_OBJECT && this.#row(scanner, used);
  }

  #open(isArray: boolean): true {
    this.#depth += Number(!isArray);
    this.#isInArray = isArray;
    this.#hasFoundRows ||= isArray;
    this.#isAtStart = true;
    return true;
  }

  #member(scanner: JsonScanner, used: number): Step {
    const path = this.wrapper?.path ?? [];
    const name = scanner.name();
    if (name === undefined) {
      return false;
    }
    if (this.#hasFoundRows) {
      this.wrapper?.onMore?.();
    }
    const isLastName = this.#depth === path.length;
    if (name === path[this.#depth - 1] && scanner.take(isLastName ? OPEN_ARRAY : OPEN_OBJECT)) {
      return this.#open(isLastName);
    }
    return this.#row(scanner, used) !== false;
  }

  #row(scanner: JsonScanner, used: number): JsonRow | false {
    const members: Member[] = [];
    const isObject = scanner.peek() === OPEN_OBJECT;
    const start = scanner.at;
    // More of a number may follow in the next text.
    if (!scanner.row(members) || (!isObject && scanner.isUnfinished)) {
      return false;
    }
    this.#isAtStart = false;
    const line = this.line + countLineEnds(scanner.text.slice(used, start));
    return jsonRow(line, scanner.text.slice(start, scanner.at), members);
  }
}

function hintAt({ text, at }: JsonScanner): string {
  const before = text.slice(Math.max(0, at - 200), at).trimEnd();
  if (/[\]}]/.test(text[at]) && before.endsWith(',')) {
    return 'remove the comma after the last item';
  }
  return /^\/[/*]|^#/.test(text.slice(at, at + 2))
    ? 'remove the comment; JSON has none'
    : 'mend the file there';
}
