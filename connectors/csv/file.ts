// The rows of one CSV file.
import type { Seal } from '../../src/core/contracts/source.js';
import { invalid } from '../../src/core/errors.js';
import type { DataFile } from '../../src/files/format.js';
import { withFirst } from '../../src/formats/text/bytes.js';
import { type Notes, TextInput } from '../../src/formats/text/input.js';
import { cutOff, splitRecords } from '../../src/formats/text/records.js';
import { findDialect } from './dialect.js';
import { unguard } from './formulas.js';
import { exactHeader, type Header, readHeader } from './header.js';
import type { SourceOptions } from './options.js';
import { type CsvRecord, CsvSplitter, type Dialect, filledWidth, isBlank } from './records.js';

export interface CsvSettings {
  readonly options: SourceOptions;
  /** The delimiter when nothing speaks for another. */
  readonly delimiter: string;
  /** Vecferry wrote the files with this delimiter, so nothing about them is guessed. */
  readonly isExact: boolean;
}

export class CsvFile {
  /** `dialect`, `header` and `blankRows` are known once the rows have been read. A file with no text has no header. */
  dialect: Dialect | undefined;
  header: Header | undefined;
  blankRows = 0;
  readonly #input: TextInput;

  constructor(
    readonly file: DataFile,
    private readonly settings: CsvSettings,
    private readonly notes: Notes,
  ) {
    const { isExact, delimiter, options } = settings;
    this.#input = new TextInput(file, options.encoding, notes);
    this.dialect = isExact
      ? { delimiter, quote: '"', hasBackslashes: false, trims: false, skipLines: 0 }
      : undefined;
  }

  /** Known once the rows have been read. */
  get brokenSeal(): Seal['broken'] {
    return this.#input.brokenSeal;
  }

  /** In a file of one column, an empty line is the only way to write a null. */
  get keepsBlankRows(): boolean {
    const { blank_rows: rule = this.header?.names.length === 1 ? 'keep' : 'skip' } = this.settings.options;
    return rule === 'keep';
  }

  /** The records below the header, in groups as `splitRecords` gives them. */
  rows(): AsyncGenerator<Iterable<CsvRecord>> {
    const { file, notes } = this;
    const { options, delimiter } = this.settings;
    return withFirst(this.#input.texts(), (start = '', texts) => {
      const usual = /\.tsv(\.gz)?$/i.test(file.display) ? '\t' : delimiter;
      this.dialect ??= findDialect(file, start, usual, options, notes);
      return this.#belowHeader(splitRecords(file, texts, new CsvSplitter(file, this.dialect)));
    });
  }

  async *#belowHeader(groups: AsyncIterable<Iterable<CsvRecord>>): AsyncGenerator<Iterable<CsvRecord>> {
    const place = { isInBody: false };
    this.blankRows = 0;
    for await (const records of groups) {
      yield this.#checked(records, place);
    }
  }

  *#checked(records: Iterable<CsvRecord>, place: { isInBody: boolean }): Generator<CsvRecord> {
    const { options, isExact } = this.settings;
    for (const record of records) {
      if (!place.isInBody || !this.header) {
        if (isBlank(record)) {
          continue;
        }
        place.isInBody = true;
        this.header ??= isExact
          ? exactHeader(record, options.spreadsheet_safe ?? false)
          : readHeader(this.file, record, options, this.notes);
        if (options.header ?? options.names === undefined) {
          continue;
        }
      }
      const isEmpty = isBlank(record);
      this.blankRows += Number(isEmpty);
      // A kept row has its delimiters: an empty line between rows of several fields is never one.
      if (!isEmpty || (this.keepsBlankRows && record.fields.length >= this.header.width)) {
        this.#checkWidth(record, this.header);
        yield options.null_values || options.spreadsheet_safe ? this.#respelled(record) : record;
      }
    }
  }

  #checkWidth(record: CsvRecord, { names, width }: Header): void {
    const { length } = record.fields;
    if (length >= width && (length <= names.length || filledWidth(record) <= names.length)) {
      return;
    }
    const reason = `the row has ${length} ${length === 1 ? 'field' : 'fields'}, but the header has ${names.length}`;
    if (length < width && !record.isEnded && !record.fault) {
      throw cutOff(this.file, `in line ${record.line}, where ${reason}`, ', or complete that row');
    }
    if (record.text.includes('\0\0\0\0')) {
      throw invalid(
        `${this.file.display}:${record.line} is not text`,
        'check that this is the file you meant',
      );
    }
    const remedy =
      length < width ? 'give the row all its fields' : 'put quotes around a field that holds the delimiter';
    record.fault ??= { reason, remedy };
  }

  #respelled(record: CsvRecord): CsvRecord {
    const { null_values: nulls, spreadsheet_safe: isGuarded } = this.settings.options;
    const fields = record.fields.map((field) =>
      field === null || nulls?.includes(field) ? null : isGuarded ? unguard(field) : field,
    );
    return { ...record, fields };
  }
}
