// Finds a file's delimiter and its header from the first lines.
import { invalid, VecferryError } from '../../src/core/errors.js';
import type { DataFile } from '../../src/files/format.js';
import { isJsonValue } from '../../src/formats/json/scan.js';
import type { Notes } from '../../src/formats/text/input.js';
import { refusePastedText } from '../../src/formats/text/records.js';
import { quoteValue } from '../../src/formats/values/scalar-parse.js';
import { looksLikeValue } from './numbers.js';
import { DELIMITERS, type SourceOptions } from './options.js';
import { type CsvRecord, CsvSplitter, type Dialect, filledWidth, isBlank } from './records.js';

const SAMPLE_RECORDS = 200;
const MAX_TITLE_RECORDS = 30;
/** A first piece of text that is shorter than this is the whole file. */
const WHOLE_FILE_LENGTH = 1 << 18;
const QUOTES = { double: '"', single: "'", none: '' };

/** How well one delimiter explains the first records. */
interface Candidate {
  readonly delimiter: string;
  /** The records that are not blank. */
  readonly records: readonly CsvRecord[];
  /** The first record that the rest fit, or -1. */
  readonly header: number;
  /** How many records fit the header, the header included. */
  readonly score: number;
}

function delimiterName(delimiter: string): string {
  return [...DELIMITERS].find(([, character]) => character === delimiter)?.[0] ?? JSON.stringify(delimiter);
}

function sampleRecords(file: DataFile, start: string, dialect: Dialect): CsvRecord[] {
  const records: CsvRecord[] = [];
  try {
    for (const record of new CsvSplitter(file, dialect).split(start, start.length < WHOLE_FILE_LENGTH)) {
      if (!isBlank(record) && records.push(record) === SAMPLE_RECORDS) {
        break;
      }
    }
  } catch (error) {
    // The delimiter may be the wrong one. If it is not, the reading proper meets this again.
    if (!(error instanceof VecferryError)) {
      throw error;
    }
  }
  return records;
}

function tryDelimiter(file: DataFile, start: string, dialect: Dialect, mayHaveTitle: boolean): Candidate {
  const records = sampleRecords(file, start, { ...dialect, trims: true });
  const widths = records.map(filledWidth);
  const { delimiter } = dialect;
  for (const [header, row] of records.slice(0, mayHaveTitle ? MAX_TITLE_RECORDS : 1).entries()) {
    const below = records.length - header - 1;
    const score = records.filter(
      ({ fields, fault }, at) =>
        at >= header && !fault && fields.length >= widths[header] && widths[at] <= row.fields.length,
    ).length;
    const isWidest = widths.slice(0, header).every((width) => width < widths[header]);
    if (widths[header] > 1 && isWidest && !row.fault && (score - 1 > below / 2 || records.length === 1)) {
      return { delimiter, records, header, score };
    }
  }
  return { delimiter, records, header: -1, score: 0 };
}

function looksLikeHeader({ fields }: CsvRecord): boolean {
  return !fields.some((field) => field !== null && looksLikeValue(field));
}

/** Without one of these signs, the title could as well be the name of a single column. */
function hasClearTitle({ records, header }: Candidate): boolean {
  const [first, row] = [records[0], records[header]];
  return (
    first.text.startsWith('#') ||
    first.fields.length === row.fields.length ||
    row.line - first.line > header ||
    !records.slice(header + 1).every(looksLikeHeader)
  );
}

function unclearTitle(file: DataFile, { records, header }: Candidate): VecferryError {
  const { line } = records[header];
  return invalid(
    `${file.display} starts with ${quoteValue(records[0].text)}, which may be a title above a header in line ${line}, or the name of its only column`,
    `for a title, set source.skip_lines to ${line - 1}; for one column, set source.delimiter to a character that is not in the file`,
  );
}

function widthOf({ records, header }: Candidate): number {
  return records.at(Math.max(0, header))?.fields.length ?? 0;
}

/** For a file whose rows agree with no header. */
function chooseByFirstLine(file: DataFile, candidates: readonly Candidate[]): Candidate {
  const [widest] = candidates
    .map((candidate) => ({ ...candidate, header: 0 }))
    .sort((a, b) => widthOf(b) - widthOf(a));
  if (widthOf(widest) > 1) {
    return widest;
  }
  const titled = candidates.find(({ header }) => header > 0);
  if (titled) {
    throw unclearTitle(file, titled);
  }
  // A delimiter with which the first line cannot be read at all is in that line.
  return candidates.find(({ records }) => records.length === 0) ?? widest;
}

function choose(file: DataFile, candidates: readonly Candidate[]): Candidate {
  const [best, second] = candidates
    .filter(({ records, header }) => header === 0 || (header > 0 && looksLikeHeader(records[header])))
    .sort((a, b) => b.score - a.score || widthOf(b) - widthOf(a)) as (Candidate | undefined)[];
  if (!best) {
    return chooseByFirstLine(file, candidates);
  }
  if (second?.score === best.score && widthOf(second) === widthOf(best) && best.delimiter !== '\t') {
    const names = [best, second].map(({ delimiter }) => delimiterName(delimiter));
    throw invalid(
      `${file.display} reads as well with ${names.join(' as with ')} between its fields`,
      `set source.delimiter to ${names.join(' or ')}`,
    );
  }
  if (best.header > 0 && !hasClearTitle(best)) {
    throw unclearTitle(file, best);
  }
  return best;
}

/** `start` is the first piece of the file's text. `usual` is the delimiter that its name suggests. */
export function findDialect(
  file: DataFile,
  start: string,
  usual: string,
  options: SourceOptions,
  notes: Notes,
): Dialect {
  refusePastedText(file, start);
  const firstLine = /^.*/.exec(start)?.[0] ?? '';
  if (options.delimiter === undefined && /^\[?\s*\{"/.test(firstLine) && isJsonValue(firstLine)) {
    throw invalid(`${file.display} holds JSON, not CSV`, 'put json: before its location');
  }
  const declared = /^"?sep=(.)"?[,;\t ]*$/i.exec(firstLine)?.[1];
  const base: Dialect = {
    delimiter: usual,
    quote: QUOTES[options.quote ?? 'double'],
    hasBackslashes: options.escape === 'backslash',
    trims: false,
    skipLines: options.skip_lines ?? (declared ? 1 : 0),
  };
  const given = options.delimiter ?? declared;
  const hasHeader = options.header ?? options.names === undefined;
  const candidates = [...new Set(given ?? [usual, ...DELIMITERS.values()])].map((delimiter) =>
    tryDelimiter(file, start, { ...base, delimiter }, hasHeader && options.skip_lines === undefined),
  );
  const { delimiter, records, header } = choose(file, candidates);
  if (delimiter !== usual && options.delimiter === undefined) {
    notes.info(file, `the delimiter is ${delimiterName(delimiter)}`);
  }
  const row = records.at(header);
  const skipLines = row ? row.line - 1 : base.skipLines;
  if (header > 0) {
    const line = skipLines + 1;
    notes.info(file, `the header is in line ${line}, and the title above it is skipped (source.skip_lines)`);
  }
  const names = row?.text.split(delimiter).slice(1) ?? [];
  const isPadded =
    names.length > 0 &&
    names.every((name) => name.startsWith(' ')) &&
    row?.fields.length === names.length + 1;
  if (isPadded && options.trim === undefined) {
    notes.info(file, 'a space follows each delimiter, so spaces around fields are dropped (source.trim)');
  }
  return { ...base, delimiter, skipLines, trims: options.trim ?? isPadded };
}
