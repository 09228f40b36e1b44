import { type Field, Schema } from '../../src/core/arrow.js';
import type { CheckedBatch } from '../../src/core/contracts/bad-rows.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import type { Seal, Source } from '../../src/core/contracts/source.js';
import { invalid } from '../../src/core/errors.js';
import type { DataFile, FileRows, InputFormat, ReadRequest } from '../../src/files/format.js';
import { openFileSource } from '../../src/files/source.js';
import { JsonFile, type JsonSettings } from '../../src/formats/json/file.js';
import type { JsonRow } from '../../src/formats/json/lines.js';
import { givenTypes, notesFor, reviewTypes, textBatches } from '../../src/formats/text/table.js';
import { columnFromJson } from '../../src/formats/values/from-text.js';
import type { Texts } from '../../src/formats/values/scalar-parse.js';
import type { JsonAddress, SourceOptions } from './options.js';
import { JsonSurvey } from './survey.js';
import { columnAsWritten } from './types.js';

function readFile(json: JsonFile, fields: readonly Field[], isOurs: boolean): AsyncIterable<CheckedBatch> {
  const places = new Map(fields.map(({ name }, place) => [name, place]));
  const cells = (rows: readonly JsonRow[]): Texts[] => {
    const columns = fields.map(() => new Array<string | null>(rows.length).fill(null));
    for (const [index, row] of rows.entries()) {
      for (const [name, text] of row.members) {
        const place = places.get(name);
        if (place !== undefined) {
          columns[place][index] = text;
        }
      }
    }
    return columns;
  };
  const build = isOurs ? columnAsWritten : columnFromJson;
  return textBatches(json.file, json.rows(), fields, { cells, build });
}

export function jsonInput(
  settings: JsonSettings & Pick<SourceOptions, 'types'>,
  context: RunContext,
): InputFormat {
  const seals = new Map<string, Seal['broken']>();
  return {
    extensions: ['.json', '.jsonl', '.ndjson', '.json.gz', '.jsonl.gz', '.ndjson.gz'],
    brokenSeal: (file) => Promise.resolve(seals.get(file.display)),
    async open(files: readonly DataFile[], request: ReadRequest): Promise<FileRows> {
      const notes = notesFor(context);
      const given = givenTypes(settings.types, request);
      const survey = new JsonSurvey(given, request.columns);
      const jsons = files.map((file) => new JsonFile(file, settings, notes));
      for (const json of jsons) {
        await survey.add(json, context.signal);
        seals.set(json.file.display, json.brokenSeal);
      }
      const fields = survey.fields();
      const first = survey.tally.knownBadRows?.first;
      if (fields.length === 0 && first) {
        throw invalid(
          `no row can be read; ${first.reason}`,
          first.remedy ?? 'write each row as one JSON object',
        );
      }
      if (fields.length === 0) {
        throw invalid(
          `${files[0].display} has no values, so its columns are not known`,
          'check that it was exported whole; for a source with no rows, give the columns in source.types',
        );
      }
      reviewTypes(settings.types, fields, given, files, context);
      return {
        ...survey.tally,
        schema: new Schema(fields),
        inferred: new Map(fields.flatMap(({ name }) => (given.has(name) ? [] : [[name, { isPlain: true }]]))),
        parts: () => [0],
        read: (file, _part, wanted) => readFile(jsons[file], wanted, request.written !== undefined),
      };
    },
  };
}

export function openSource(
  address: JsonAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source> {
  const input = jsonInput({ ...options, isLines: address.isLines }, context);
  return openFileSource(address, options, context, input);
}
