import { choice, flag, group, integer, names, scalar, text } from '../../src/core/options.js';
import * as z from '../../src/core/zod.js';
import { fileSourceOptions, fileTargetOptions } from '../../src/files/options.js';
import { textSourceShape, textTargetShape } from '../../src/formats/text/options.js';
import type { FileAddress } from '../../src/storage/address.js';

export interface CsvAddress extends FileAddress {
  /** The location says `tsv`, before the path or at its end. */
  readonly isTabbed: boolean;
}

/** The delimiters that are tried on a file, by the names that options and messages use. */
export const DELIMITERS: ReadonlyMap<string, string> = new Map([
  ['comma', ','],
  ['semicolon', ';'],
  ['tab', '\t'],
  ['pipe', '|'],
]);

const delimiter = scalar('comma, semicolon, tab, pipe, or one character that is not a quote', (word) => {
  const character = word === '\\t' ? '\t' : (DELIMITERS.get(word.toLowerCase()) ?? word);
  return /^[^"\r\n]$/.test(character) ? character : undefined;
}).meta({ words: [...DELIMITERS.keys()] });

const decimalMarks = new Map<string, 'point' | 'comma'>([
  ['point', 'point'],
  ['.', 'point'],
  ['comma', 'comma'],
  [',', 'comma'],
]);

const spellings = z
  .preprocess(
    (input) => (typeof input === 'string' ? [input] : input),
    z.array(text(), { error: 'must be a text or a list of them' }),
  )
  .meta({ expected: 'a text or a list of them' });

export const sourceOptions = group({
  ...fileSourceOptions.shape,
  ...textSourceShape,
  delimiter: delimiter.optional().describe('Default: told from the first lines.'),
  quote: choice(['double', 'single', 'none'])
    .optional()
    .describe('The marks around a field. With `none`, all quotes are text. Default: `double`.'),
  escape: choice(['doubled', 'backslash'])
    .optional()
    .describe('How a quote is written inside quotes. Spark uses `backslash`. Default: `doubled`.'),
  skip_lines: integer(0)
    .optional()
    .describe('The lines above the header. Default: a title, if there is one.'),
  header: flag()
    .optional()
    .describe('Whether the first row names the columns. Default: true, without `names`.'),
  names: names()
    .optional()
    .describe('Names for all columns, in order. Default: the header, else `column_1` and so on.'),
  decimal: scalar('point or comma', (word) => decimalMarks.get(word.toLowerCase()))
    .optional()
    .describe('The decimal mark. The other one then groups thousands. Default: told from the values.'),
  null_values: spellings
    .optional()
    .describe('What stands for null besides an empty field, such as `[NA, \\N]`.'),
  trim: flag()
    .optional()
    .describe('Drops spaces around fields. Default: only if the header has one after each delimiter.'),
  blank_rows: choice(['skip', 'keep'])
    .optional()
    .describe(
      '`keep` reads a row with no values as nulls. Default: `skip`, unless there is only one column.',
    ),
  spreadsheet_safe: flag().optional().describe("Removes the `'` that the target's option of this name adds."),
});

export const targetOptions = group({
  ...fileTargetOptions.shape,
  ...textTargetShape,
  delimiter: delimiter.optional().describe('Default: `tab` for TSV, else `comma`.'),
  line_end: choice(['crlf', 'lf']).optional().describe('Default: `lf` for TSV, else `crlf`, as in RFC 4180.'),
  spreadsheet_safe: flag()
    .optional()
    .describe("Adds a byte-order mark, and a `'` before text that a spreadsheet would run as a formula.")
    .meta({ example: 'true' }),
});

export type SourceOptions = z.output<typeof sourceOptions>;
export type TargetOptions = z.output<typeof targetOptions>;
