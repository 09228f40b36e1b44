// The rows of one JSON file. Its text, not its name, says whether it is an array or JSON Lines.
import type { DataFile } from '../../core/contracts/data-file.js';
import type { Seal } from '../../core/contracts/source.js';
import { invalid } from '../../core/errors.js';
import { withFirst } from '../text/bytes.js';
import { type Notes, TextInput } from '../text/input.js';
import { refusePastedText, splitRecords, type Splitter } from '../text/records.js';
import { quoteValue } from '../values/scalar-parse.js';
import { DocumentSplitter, type Wrapper } from './document.js';
import { type JsonRow, LineSplitter } from './lines.js';
import { LINES_ENDING, TOP_LEVEL } from './options.js';
import { END, JsonScanner, OPEN_ARRAY, OPEN_OBJECT } from './scan.js';

const ARRAY_OF_OBJECTS = /^\[\s*\{/;

export interface JsonSettings {
  readonly encoding?: string | undefined;
  readonly rows?: string | undefined;
  /** The location says JSON Lines. */
  readonly isLines: boolean;
  /** The file is for Milvus, so a first member named `rows` is known to hold them. */
  readonly isMilvus?: boolean;
}

export class JsonFile {
  readonly #input: TextInput;
  readonly #isNamedLines: boolean;
  /** Whether one object may be a wrapper of the rows rather than a row. */
  readonly #mayBeWrapped: boolean;
  /** Whether the rows turned out to be in no array. */
  #isBare = false;

  constructor(
    readonly file: DataFile,
    private readonly settings: JsonSettings,
    private readonly notes: Notes,
  ) {
    this.#input = new TextInput(file, settings.encoding, notes);
    this.#isNamedLines = settings.isLines || LINES_ENDING.test(file.display);
    this.#mayBeWrapped = settings.rows === undefined && !this.#isNamedLines;
  }

  /** Known once the rows have been read. A document's closing bracket shows that it is whole. */
  get brokenSeal(): Seal['broken'] {
    return this.#isBare || this.#isNamedLines ? this.#input.brokenSeal : undefined;
  }

  /** The rows, in groups as `splitRecords` gives them. */
  rows(): AsyncGenerator<Iterable<JsonRow>> {
    return withFirst(this.#input.texts(), (start = '', texts) =>
      splitRecords(this.file, texts, this.#splitter(start)),
    );
  }

  /** Called when `row` is the file's only one. */
  checkAlone({ members }: JsonRow): void {
    if (!this.#isBare || !this.#mayBeWrapped) {
      return;
    }
    const array = members.find(([, text]) => ARRAY_OF_OBJECTS.test(text));
    if (array) {
      this.#refuseWrapper(array[0]);
    }
    if (members.every(([, text]) => /^[[{]/.test(text))) {
      this.notes.warn(
        this.file,
        'it is one object, and is read as one row. If the rows are inside it, set source.rows; from pandas, write orient="records"',
      );
    }
  }

  #refuseWrapper(name: string): never {
    throw invalid(
      `${this.file.display} is an object whose member ${quoteValue(name)} may hold the rows, or be a part of one row`,
      `set source.rows to ${name}, or to "${TOP_LEVEL}" if the object is a row`,
    );
  }

  #refuseMore(name: string): never {
    throw invalid(
      `${this.file.display} goes on after its ${quoteValue(name)}, where Milvus would stop reading`,
      'put all rows into that one array, and nothing else into the file',
    );
  }

  #splitter(start: string): Splitter<JsonRow> {
    const { file } = this;
    const { rows = TOP_LEVEL } = this.settings;
    refusePastedText(file, start);
    const scanner = new JsonScanner(start);
    const opener = scanner.peek();
    if (rows !== TOP_LEVEL || opener === OPEN_ARRAY) {
      return new DocumentSplitter(file, rows === TOP_LEVEL ? undefined : { path: rows.split('.') });
    }
    const from = scanner.at;
    const isWhole = scanner.row();
    const first = start.slice(from, scanner.at);
    const isAlone = isWhole ? scanner.peek() === END : scanner.isUnfinished || scanner.isTooDeep;
    const wrapper = this.#mayBeWrapped && isAlone ? this.#guessWrapper(first) : undefined;
    this.#isBare = !wrapper;
    const isSpread = isWhole
      ? /[\r\n]/.test(first) || /^[ \t]*\{/.test(start.slice(from + first.length))
      : /^.*[[{][ \t]*[\r\n]/.test(first);
    // Text that has no line of JSON is not JSON Lines with bad rows, and the stricter reader says what it is.
    const hasLines = opener === END || /^[ \t]*\{/m.test(start.slice(from, from + 65_536));
    return wrapper || isSpread || !hasLines ? new DocumentSplitter(file, wrapper) : new LineSplitter(file);
  }

  /** `{"rows": [{…}]}`, with nothing else in the file. */
  #guessWrapper(object: string): Wrapper | undefined {
    const scanner = new JsonScanner(object);
    const name = scanner.take(OPEN_OBJECT) ? scanner.name() : undefined;
    const rest = object.slice(scanner.at).trimStart();
    if (this.settings.isMilvus && name?.toLowerCase() === 'rows' && rest.startsWith('[')) {
      return { path: [name], onMore: () => this.#refuseMore(name) };
    }
    if (name === undefined || !(ARRAY_OF_OBJECTS.test(rest) || /^\[\s*\]\s*\}$/.test(rest))) {
      return undefined;
    }
    this.notes.info(this.file, `the rows are those of the member ${quoteValue(name)} (source.rows)`);
    return { path: [name], onMore: () => this.#refuseWrapper(name) };
  }
}
