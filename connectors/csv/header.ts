// The names of a file's columns.
import { invalid } from '../../src/core/errors.js';
import type { DataFile } from '../../src/files/format.js';
import type { Notes } from '../../src/formats/text/input.js';
import { quoteValue } from '../../src/formats/values/scalar-parse.js';
import { unguard } from './formulas.js';
import { looksLikeValue } from './numbers.js';
import type { SourceOptions } from './options.js';
import { type CsvRecord, filledWidth } from './records.js';

const MAX_NAME_LENGTH = 4096;

export interface Header {
  /** One for each field, and no two alike. */
  readonly names: readonly string[];
  /** Whether the name at each place was made up. Such a column exists only if a row has a value in it. */
  readonly isUnnamed: readonly boolean[];
  /** The fields that a row must have. Fewer than the names after a delimiter at the end of the line. */
  readonly width: number;
}

/** Numbers name columns when they count from zero, as pandas's do, or are successive years. */
function checkIsHeader(file: DataFile, { fields, line }: CsvRecord): void {
  const values = fields.filter((field) => field !== null && looksLikeValue(field)) as string[];
  const first = Number(values[0]);
  const isSeries = values.length > 1 && values.every((value, at) => value.trim() === String(first + at));
  if (values.length > 0 && !(isSeries && (first === 0 || (first >= 1900 && first <= 2100)))) {
    throw invalid(
      `${file.display}:${line} holds the value ${quoteValue(values[0])} where the name of a column should be`,
      'if the file has no header, set source.names, or source.header to false; if this is its header, set source.header to true',
    );
  }
}

function distinct(file: DataFile, wanted: readonly string[], notes: Notes): string[] {
  const taken = new Set(wanted);
  const seen = new Map<string, number>();
  return wanted.map((name) => {
    let count = (seen.get(name) ?? 0) + 1;
    while (count > 1 && taken.has(`${name}_${count}`)) {
      count++;
    }
    const unique = count === 1 ? name : `${name}_${count}`;
    seen.set(name, count);
    taken.add(unique);
    if (unique !== name) {
      const note = `the header repeats ${quoteValue(name)}, so that column is read as ${quoteValue(unique)}`;
      notes.info(file, note);
    }
    return unique;
  });
}

/** `first` is the first record that is not blank, whether it is a header or a row. */
export function readHeader(file: DataFile, first: CsvRecord, options: SourceOptions, notes: Notes): Header {
  const { fields, text, line, fault } = first;
  if (options.names || options.header === false) {
    const names = options.names ?? fields.map((_, place) => `column_${place + 1}`);
    if (names.length < filledWidth(first) || names.length > fields.length) {
      throw invalid(
        `source.names has ${names.length} names, but ${file.display}:${line} has ${fields.length} fields`,
        'name every column, and choose among them with source.columns',
      );
    }
    return { names, isUnnamed: names.map(() => false), width: names.length };
  }
  if (fault) {
    throw invalid(`${file.display}:${line}: in the header, ${fault.reason}`, fault.remedy);
  }
  if (options.header === undefined) {
    checkIsHeader(file, first);
  }
  if (text.includes('\0') || fields.some((field) => (field?.length ?? 0) > MAX_NAME_LENGTH)) {
    throw invalid(
      `${file.display}:${line} is not a header: a name in it holds a NUL, or more than ${MAX_NAME_LENGTH} characters`,
      'check that the file is CSV, and set source.encoding, source.delimiter or source.header',
    );
  }
  if (fields.length === 1 && !first.hasQuotes && /[,;\t|]/.test(text)) {
    notes.warn(file, `its only column is ${quoteValue(text)}; if that is several, check source.delimiter`);
  }
  const written = fields.map((field) => {
    const name = field !== null && text.includes(`"${field}"`) ? field : (field?.trim() ?? '');
    return options.spreadsheet_safe ? unguard(name) : name;
  });
  const wanted = written.map((name, place) => name || `column_${place + 1}`);
  return {
    names: distinct(file, wanted, notes),
    isUnnamed: written.map((name) => name === ''),
    width: filledWidth(first),
  };
}

/** The header of a file that vecferry wrote, where each name is as it stands. */
export function exactHeader({ fields }: CsvRecord, isGuarded: boolean): Header {
  const names = fields.map((field) => (isGuarded ? unguard(field ?? '') : (field ?? '')));
  return { names, isUnnamed: fields.map((field) => field === null), width: fields.length };
}
