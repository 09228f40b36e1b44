import { type Data, type Field, type RecordBatch, type Schema, Type } from '../../src/core/arrow.js';
import { columnsOf } from '../../src/core/columnar/batch.js';
import { isNull } from '../../src/core/columnar/column.js';
import { floatFormatOf, isUuid, typeOf } from '../../src/core/columnar/field.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import type { Target, TargetInput } from '../../src/core/contracts/target.js';
import type { OutputFormat, OutputPlan } from '../../src/files/format.js';
import { openFileTarget } from '../../src/files/target.js';
import type { TextReader } from '../../src/formats/json/write.js';
import { UTF8 } from '../../src/formats/text/encoding.js';
import {
  convertForText,
  openTextEncoder,
  planColumns,
  type TextWriter,
  wantsGzip,
} from '../../src/formats/text/output.js';
import { isNested } from '../../src/formats/values/from-text.js';
import { scalarTextReader } from '../../src/formats/values/scalar-text.js';
import { shortJsonReader, withShortFloats } from '../../src/formats/values/short-floats.js';
import { guard } from './formulas.js';
import { type CsvAddress, sourceOptions, type TargetOptions } from './options.js';
import { csvInput } from './source.js';

const GUARD_NOTE =
  "text that starts with =, +, -, @, a tab or a line end gets a ' before it, for spreadsheets";

interface Style {
  readonly delimiter: string;
  readonly lineEnd: string;
  readonly isGuarded: boolean;
  /** Called for a row that is written with nothing but delimiters. */
  readonly onBlankRow: () => void;
}

/** Whether a value's text can be anything, or any base64. A number's minus is no formula. */
function isFreeText(field: Field): boolean {
  const kinds: Type[] = [Type.Utf8, Type.Binary, Type.FixedSizeBinary];
  return kinds.includes(typeOf(field).typeId) && !floatFormatOf(field) && !isUuid(field);
}

/** `quotesAnyDelimiter` also quotes what a reader that has to guess the delimiter could take for one. */
function quoter(delimiter: string, quotesAnyDelimiter: boolean): (text: string) => string {
  const special = quotesAnyDelimiter ? /["\r\n,;\t|]|^\s|\s$|^$/ : /["\r\n]|^\s|\s$|^$/;
  return (text) =>
    text.includes(delimiter) || special.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function lineReader(batch: RecordBatch, { delimiter, isGuarded }: Style): TextReader {
  const { fields } = batch.schema;
  const quote = quoter(delimiter, isGuarded || fields.length === 1);
  const cellReader = (field: Field, data: Data): TextReader => {
    const read =
      (isNested(field) ? undefined : scalarTextReader(...withShortFloats(field, data))) ??
      shortJsonReader(field, data);
    const readSafe: TextReader = isGuarded && isFreeText(field) ? (row) => guard(read(row)) : read;
    return (row) => (isNull(data, row) ? '' : quote(readSafe(row)));
  };
  const readers = columnsOf(batch).map((data, place) => cellReader(fields[place], data));
  return (row) => readers.map((read) => read(row)).join(delimiter);
}

function csvWriter({ fields }: Schema, style: Style): TextWriter {
  const { delimiter, lineEnd, isGuarded, onBlankRow } = style;
  // Readers skip a blank row. Where `""` cannot be a value, it keeps a row of nulls from being one.
  const mark = fields.findIndex((field) => [Type.Int, Type.Float, Type.Bool].includes(typeOf(field).typeId));
  const blankRow = delimiter.repeat(fields.length - 1);
  const nullRow = fields.map((_, place) => (place === mark ? '""' : '')).join(delimiter);
  const names = fields.map(({ name }) => quoter(delimiter, true)(isGuarded ? guard(name) : name));
  return {
    start: (isGuarded ? '\ufeff' : '') + names.join(delimiter) + lineEnd,
    rows(batch: RecordBatch): string {
      const read = lineReader(batch, style);
      let text = '';
      for (let row = 0; row < batch.numRows; row++) {
        const line = read(row);
        if (line === blankRow && mark < 0) {
          onBlankRow();
        }
        text += (line === blankRow ? nullRow : line) + lineEnd;
      }
      return text;
    },
    end: () => '',
  };
}

function csvOutput(address: CsvAddress, options: TargetOptions, context: RunContext): OutputFormat {
  const { delimiter = address.isTabbed ? '\t' : ',', spreadsheet_safe: isGuarded = false } = options;
  const lineEnd = (options.line_end ?? (address.isTabbed ? 'lf' : 'crlf')) === 'lf' ? '\n' : '\r\n';
  const isGzip = wantsGzip(address.path, options.compression);
  let hasWarned = false;
  const onBlankRow = (): void => {
    if (!hasWarned) {
      context.warn('a row of only nulls is written as a blank row, which many readers skip');
    }
    hasWarned = true;
  };
  const style = { delimiter, lineEnd, isGuarded, onBlankRow };
  const stored = (field: Field): [string, string?] => {
    const guardNote = isGuarded && isFreeText(field) ? GUARD_NOTE : undefined;
    return ['text', isNested(field) ? 'stored as JSON text' : guardNote];
  };
  const asWritten = sourceOptions.parse({ encoding: UTF8, blank_rows: 'keep', spreadsheet_safe: isGuarded });
  const input = csvInput({ options: asWritten, delimiter, isExact: true }, context);
  return {
    extension: (address.isTabbed ? '.tsv' : '.csv') + (isGzip ? '.gz' : ''),
    extensions: input.extensions,
    plan: ({ schema, mode }: TargetInput): OutputPlan => ({
      columns: planColumns(schema, stored),
      warnings: schema.fields
        .filter(({ name }) => isGuarded && guard(name) !== name)
        .map(({ name }) => `the name "${name}" gets a ' before it in the header, for spreadsheets`),
      // Added rows must have the types of those before them, and as text a negative number would get a guard.
      fieldKinds:
        mode === 'replace' && !isGuarded
          ? new Map(schema.fields.map(({ name }) => [name, 'untyped']))
          : undefined,
      input,
      convert: (batch) => convertForText(batch, (rows) => lineReader(rows, style)),
      openEncoder: (written, emit) => openTextEncoder(csvWriter(written, style), isGzip, emit),
    }),
  };
}

export function openTarget(
  address: CsvAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Target> {
  return openFileTarget(address, options, context, csvOutput(address, options, context));
}
