// `hash`: one value for the bytes of several columns.
import { hash as digest } from 'node:crypto';
import { type Data, Field, Int64, type RecordBatch, type Schema, Type, Utf8 } from '../core/arrow.js';
import { columnNamed } from '../core/columnar/batch.js';
import {
  bytesColumn,
  columnBytes,
  isNull,
  makeColumn,
  numbersOf,
  offsetsOf,
} from '../core/columnar/column.js';
import { typeOf } from '../core/columnar/field.js';
import type { CheckedBatch } from '../core/contracts/bad-rows.js';
import type { Step, StepKind } from '../core/contracts/step.js';
import { choice, group, names, text } from '../core/options.js';
import type * as z from '../core/zod.js';
import { HASHES_64 } from '../formats/hashes.js';
import { fieldNamed, withField, withFields, wrongType } from './columns.js';

const BATCH_ROWS = 16_384;
const HASHED: readonly Type[] = [Type.Utf8, Type.Binary, Type.Int, Type.Null];

const options = group({
  inputs: names().describe('Columns of text, bytes or integers. A null counts as empty.'),
  output: text().prefault('hash').describe('Default: `hash`.'),
  algorithm: choice(['murmur3', 'sha256', 'xxh3'])
    .prefault('murmur3' as never)
    .describe(
      "`murmur3` (default), which is LAION's, and `xxh3` give an int64; `sha256` gives 64 hex digits.",
    ),
}).describe("Adds a hash of the inputs' UTF-8, joined with nothing between.");

type Options = z.output<typeof options>;

/** An integer counts as its decimal digits. */
function asBytes(data: Data): Data {
  const digits = (_: unknown, row: number): string | null =>
    isNull(data, row) ? null : String(numbersOf(data)[row]);
  return data.valueOffsets ? data : bytesColumn(Array.from({ length: data.length }, digits));
}

/** Row i's bytes end at `ends[i + 1]`. */
function joinRows(columns: readonly Data[], rows: number): { bytes: Uint8Array; ends: Float64Array } {
  const bytes = new Uint8Array(columns.reduce((sum, data) => sum + columnBytes(data), 0));
  const ends = new Float64Array(rows + 1);
  for (let row = 0, end = 0; row < rows; ends[++row] = end) {
    for (const data of columns.filter((one) => !isNull(one, row))) {
      const offsets = offsetsOf(data);
      bytes.set((data.values as Uint8Array).subarray(offsets[row], offsets[row + 1]), end);
      end += offsets[row + 1] - offsets[row];
    }
  }
  return { bytes, ends };
}

function hashRows(batch: RecordBatch, { inputs, algorithm }: Options): Data {
  const { numRows: length } = batch;
  const columns = inputs.map((name) => asBytes(columnNamed(batch, name)));
  const { bytes, ends } = joinRows(columns, length);
  if (algorithm === 'sha256') {
    const hex = (_: unknown, row: number): string =>
      digest('sha256', bytes.subarray(ends[row], ends[row + 1]));
    return bytesColumn(Array.from({ length }, hex));
  }
  const view = new DataView(bytes.buffer);
  const values = new BigInt64Array(length).map((_, row) =>
    HASHES_64[algorithm](view, ends[row], ends[row + 1]),
  );
  return makeColumn(new Int64(), length, { values });
}

function open(input: Schema, given: Options): Step {
  const { inputs, output, algorithm } = given;
  for (const field of inputs.map((name) => fieldNamed('hash', name, input))) {
    if (!HASHED.includes(typeOf(field).typeId)) {
      const hint = `make text of it first, as in derive: {text: 'CAST("${field.name}" AS VARCHAR)'}`;
      throw wrongType('hash', field, 'text, bytes or integers', hint);
    }
  }
  const made = new Field(output, algorithm === 'sha256' ? new Utf8() : new Int64(), false);
  const schema = withFields(input, [made]);
  const apply = (batch: RecordBatch): CheckedBatch => ({
    batch: withField(batch, made, hashRows(batch, given)),
    badRows: new Map(),
  });
  return {
    schema,
    effect: { makes: new Map([[output, inputs]]) },
    batchRows: BATCH_ROWS,
    relation: { operations: [{ kind: 'hash', ...given, schema, apply }] },
    apply,
  };
}

export const hash: StepKind<Options> = { options, open };
