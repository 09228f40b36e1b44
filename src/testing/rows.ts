// The rows that the checks write, and how what comes back is compared with them.
import assert from 'node:assert/strict';
import { type Field, type RecordBatch, Schema } from '../core/arrow.js';
import { columnNamed, makeBatch } from '../core/columnar/batch.js';
import { plainField } from '../core/columnar/plain.js';
import type { ColumnSpec } from '../core/contracts/spec.js';
import { canonicalJson } from '../formats/json/exact.js';
import { splitMembers } from '../formats/json/split.js';
import { rowJsonReader } from '../formats/json/write.js';
import { castBetween } from '../formats/values/cast.js';
import { columnFromJson } from '../formats/values/from-text.js';
import { parseTypeText } from '../formats/values/type-text.js';
import { withColumnSpec } from '../store/spec/column-spec.js';

export interface Row {
  readonly id: bigint;
  readonly title: string | null;
  readonly vector: readonly number[];
}

/** A column's type, each row's value as JSON, and perhaps its spec. */
export type TestColumn = readonly [type: string, values: readonly string[], spec?: ColumnSpec | undefined];

const TITLES = ['plain', '', ' a,b;"c"\t\'d\' \\ ', 'two\nlines', '猫😀', '007', '{"key": "value"}', 'NULL'];

/** Keys that a `number` would merge, and text that a careless format or filter would change. */
export function makeRows(count: number, from = 0): Row[] {
  return Array.from({ length: count }, (_, index) => {
    const n = from + index;
    return { id: 2n ** 60n + BigInt(n), title: TITLES[n % TITLES.length], vector: [n, -0.5, 2 ** -20, 1024] };
  });
}

export function tableOf(columns: Readonly<Record<string, TestColumn>>): RecordBatch {
  const given = Object.entries(columns);
  const fields = given.map(([name, [type, , spec]]) =>
    withColumnSpec(parseTypeText(name, type) as Field, spec),
  );
  const data = given.map(([, [, values]], place) =>
    columnFromJson(fields[place], values, (_row, why) => assert.fail(why)),
  );
  return makeBatch(new Schema(fields), data[0].length, data);
}

/** Ids from 0, and one column named `vector`. */
export function vectorTable(vector: TestColumn): RecordBatch {
  return tableOf({ id: ['int64', vector[1].map((_, row) => String(row))], vector });
}

export type Rows = readonly Row[] | RecordBatch;

export function batchOf(rows: Rows): RecordBatch {
  return 'schema' in rows
    ? rows
    : tableOf({
        id: ['int64', rows.map(({ id }) => String(id))],
        title: ['string', rows.map(({ title }) => JSON.stringify(title))],
        vector: ['float32[4]', rows.map(({ vector }) => JSON.stringify(vector.map(String)))],
      });
}

/** Each row as JSON, sorted. A store may give its columns other types, as long as they hold the same values. */
function linesOf(batches: readonly RecordBatch[], schema: Schema): string[] {
  const lines = batches.flatMap((batch) => {
    const columns = schema.fields.map((field) => {
      const given = batch.schema.fields.find(({ name }) => name === field.name);
      const cast = given && castBetween(plainField(given), field);
      assert.ok(cast, `column "${field.name}" did not come back in a type that holds its values`);
      return cast.apply(columnNamed(batch, field.name), (_row, reason) => assert.fail(reason));
    });
    const read = rowJsonReader(makeBatch(schema, batch.numRows, columns));
    // A store may respace JSON, and sort its keys.
    const isPayload = schema.fields.some(({ name }) => name === '$meta');
    return Array.from({ length: batch.numRows }, (_, row) =>
      isPayload ? canonicalJson(read(row)) : read(row),
    );
  });
  return lines.sort();
}

/** The lines of `batches`, and those of `rows`. A vector within the tolerance stands as the one that was written. */
export function compareLines(
  batches: readonly RecordBatch[],
  rows: Rows,
  tolerance: number,
): [actual: string[], expected: string[]] {
  const wanted = batchOf(rows);
  const [actual, expected] = [batches, [wanted]].map((some) => linesOf(some, wanted.schema));
  if (tolerance === 0) {
    return [actual, expected];
  }
  const rest = (line: string): string =>
    JSON.stringify(splitMembers(line).filter(([name]) => name !== 'vector'));
  const vectorOf = (line: string): number[] => [(JSON.parse(line) as Row).vector].flat();
  const byRest = new Map(expected.map((line) => [rest(line), line]));
  const settled = actual.map((line) => {
    const written = byRest.get(rest(line)) ?? line;
    const [ones, others] = [vectorOf(line), vectorOf(written)];
    return others.every((value, at) => Math.abs(ones[at] - value) <= tolerance * Math.abs(value))
      ? written
      : line;
  });
  return [settled.sort(), expected];
}

export function assertRows(batches: readonly RecordBatch[], rows: Rows, tolerance: number): void {
  assert.deepEqual(...compareLines(batches, rows, tolerance));
}
