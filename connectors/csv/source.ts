import { type Field, Schema, Type } from '../../src/core/arrow.js';
import { isJson, listItemOf, typeOf } from '../../src/core/columnar/field.js';
import { plainField } from '../../src/core/columnar/plain.js';
import type { CheckedBatch } from '../../src/core/contracts/bad-rows.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import type { Seal, Source } from '../../src/core/contracts/source.js';
import { invalid } from '../../src/core/errors.js';
import type { DataFile, FileRows, InputFormat, ReadRequest } from '../../src/files/format.js';
import { openFileSource } from '../../src/files/source.js';
import { givenTypes, notesFor, reviewTypes, textBatches } from '../../src/formats/text/table.js';
import { columnFromText } from '../../src/formats/values/from-text.js';
import { CsvFile, type CsvSettings } from './file.js';
import { type DecimalMark, numberText } from './numbers.js';
import type { CsvAddress, SourceOptions } from './options.js';
import { CsvSurvey, isNumeric } from './survey.js';

/** How NumPy prints an array, and so how pandas writes a column of vectors: `[ 0.5  1.  -2.25]`. */
const PRINTED_ARRAY = /^\[[\s\d.e+-]+\]$/;

function printedArrayAsJson(text: string): string {
  const items = text.slice(1, -1).trim().split(/\s+/);
  return `[${items.map((item) => item.replace(/(?<=\d)\.(?!\d)/, '.0')).join(',')}]`;
}

/** Brings a field's text to the form that `columnFromText` takes. */
function respelling(field: Field, mark: DecimalMark | undefined): (text: string) => string | null {
  const { typeId } = typeOf(field);
  if ((typeId === Type.Utf8 && !isJson(field)) || typeId === Type.Binary) {
    return (text) => text;
  }
  const isList = listItemOf(field) !== undefined;
  const usedMark = isNumeric(field) ? mark : undefined;
  return (written) => {
    const text = written.trim();
    if (isList && !text.includes(',') && PRINTED_ARRAY.test(text)) {
      return printedArrayAsJson(text);
    }
    // With a decimal comma, a point that groups no thousands must not pass as a decimal one.
    const other = usedMark === 'comma' && text.includes('.') ? `${text} (with a decimal point)` : text;
    return text === '' ? null : ((usedMark && numberText(text, usedMark)) ?? other);
  };
}

function readFile(
  csv: CsvFile,
  marks: ReadonlyMap<string, DecimalMark>,
  fields: readonly Field[],
): AsyncIterable<CheckedBatch> {
  const places = new Map(csv.header?.names.map((name, place) => [name, place]));
  const columns = fields.map((field) => ({
    place: places.get(field.name) ?? Infinity,
    respell: respelling(plainField(field), marks.get(field.name)),
  }));
  return textBatches(csv.file, csv.rows(), fields, {
    cells: (rows) =>
      columns.map(({ place, respell }) =>
        rows.map(({ fields }) => {
          const text = place < fields.length ? fields[place] : null;
          return text === null ? null : respell(text);
        }),
      ),
    build: columnFromText,
  });
}

export function csvInput(settings: CsvSettings, context: RunContext): InputFormat {
  const seals = new Map<string, Seal['broken']>();
  return {
    extensions: ['.csv', '.tsv', '.csv.gz', '.tsv.gz'],
    brokenSeal: (file) => Promise.resolve(seals.get(file.display)),
    async open(files: readonly DataFile[], request: ReadRequest): Promise<FileRows> {
      const { types } = settings.options;
      const notes = notesFor(context);
      const given = givenTypes(types, request);
      const survey = new CsvSurvey(settings, given, request.columns, notes);
      const csvs = files.map((file) => new CsvFile(file, settings, notes));
      const marks: Map<string, DecimalMark>[] = [];
      for (const csv of csvs) {
        marks.push(await survey.add(csv, context.signal));
        seals.set(csv.file.display, csv.brokenSeal);
      }
      const fields = survey.fields();
      if (fields.length === 0 && !request.written) {
        throw invalid(
          `${files[0].display} is empty: it has no header`,
          'check that it was exported and copied whole',
        );
      }
      if (survey.emptyFiles.length > 0) {
        const more = survey.emptyFiles.length - 1;
        context.warn(
          `${survey.emptyFiles[0]} is empty, with no header${more > 0 ? `, as are ${more} more files` : ''}`,
        );
      }
      reviewTypes(types, fields, given, files, context);
      return {
        ...survey.tally,
        schema: new Schema(fields),
        inferred: survey.inferred(),
        parts: () => [0],
        read: (file, _part, wanted) => readFile(csvs[file], marks[file], wanted),
      };
    },
  };
}

export function openSource(
  address: CsvAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source> {
  const settings = { options, delimiter: address.isTabbed ? '\t' : ',', isExact: false };
  return openFileSource(address, options, context, csvInput(settings, context));
}
