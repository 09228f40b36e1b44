import type { RecordBatch } from '../../src/core/arrow.js';
import { columnsOf, withoutRows } from '../../src/core/columnar/batch.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import type { Target, TargetInput } from '../../src/core/contracts/target.js';
import type { OutputFormat, OutputPlan } from '../../src/files/format.js';
import { openFileTarget } from '../../src/files/target.js';
import { TOP_LEVEL } from '../../src/formats/json/options.js';
import type { TextReader } from '../../src/formats/json/write.js';
import { UTF8 } from '../../src/formats/text/encoding.js';
import {
  convertForText,
  openTextEncoder,
  oversizedRows,
  planColumns,
  type TextWriter,
  wantsGzip,
} from '../../src/formats/text/output.js';
import { shortJsonReader } from '../../src/formats/values/short-floats.js';
import type { JsonAddress, TargetOptions } from './options.js';
import { jsonInput } from './source.js';
import { jsonType } from './types.js';

const NON_FINITE_NOTE =
  'JSON has no NaN or infinity, so they are written as the strings "NaN", "Infinity" and "-Infinity"';
const REPEATED_KEY_NOTE =
  'a map holds a key twice and is written so, but most JSON readers keep only the last';

/** Told of a column's values that plain JSON cannot express. */
type Warn = (warning: string) => void;

function rowReader(batch: RecordBatch, warn?: Warn): TextReader {
  const members = columnsOf(batch).map((data, place): TextReader => {
    const field = batch.schema.fields[place];
    const label = `${JSON.stringify(field.name)}:`;
    const read = shortJsonReader(field, data, (reason) =>
      warn?.(
        `column "${field.name}": ${/^-?(NaN|Infinity)/.test(reason) ? NON_FINITE_NOTE : REPEATED_KEY_NOTE}`,
      ),
    );
    return (row) => label + read(row);
  });
  return (row) => `{${members.map((read) => read(row)).join(',')}}`;
}

/** An array also has one row a line. */
function jsonWriter(isLines: boolean, warn: Warn): TextWriter {
  let separator = '\n';
  return {
    start: isLines ? '' : '[',
    rows(batch: RecordBatch): string {
      const read = rowReader(batch, warn);
      let text = '';
      for (let row = 0; row < batch.numRows; row++) {
        text += isLines ? `${read(row)}\n` : separator + read(row);
        separator = ',\n';
      }
      return text;
    },
    end: () => (isLines ? '' : '\n]\n'),
  };
}

function jsonOutput(address: JsonAddress, options: TargetOptions, context: RunContext): OutputFormat {
  const { isLines } = address;
  const isGzip = wantsGzip(address.path, options.compression);
  const input = jsonInput({ encoding: UTF8, rows: TOP_LEVEL, isLines }, context);
  return {
    extension: (isLines ? '.jsonl' : '.json') + (isGzip ? '.gz' : ''),
    extensions: input.extensions,
    plan({ schema, sample }: TargetInput): OutputPlan {
      const columns = planColumns(schema, (plain) => [jsonType(plain)]);
      // The plan warns of what the first rows show, and the run of what comes later.
      const warned = new Set<string>();
      jsonWriter(isLines, (warning) => warned.add(warning)).rows(
        withoutRows(sample, oversizedRows(sample, rowReader)),
      );
      const warn: Warn = (warning) => {
        if (warned.size < warned.add(warning).size) {
          context.warn(warning);
        }
      };
      return {
        columns,
        warnings: [...warned],
        input,
        convert: (batch) => convertForText(batch, rowReader),
        openEncoder: (_schema, emit) => openTextEncoder(jsonWriter(isLines, warn), isGzip, emit),
      };
    },
  };
}

export function openTarget(
  address: JsonAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Target> {
  return openFileTarget(address, options, context, jsonOutput(address, options, context));
}
