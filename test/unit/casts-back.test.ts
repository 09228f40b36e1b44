// Any cast either refuses a row, or gives a value that casts back to the one it was given.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chooseCast } from '../../connectors/milvus/convert/choose.js';
import { chooseRestore, recordOrigin } from '../../connectors/milvus/convert/restore.js';
import { parseType } from '../../connectors/milvus/schema/field-type.js';
import { describeServer } from '../../connectors/milvus/server/features.js';
import { castFor } from '../../connectors/mysql/casts.js';
import { isNull } from '../../src/core/columnar/column.js';
import { jsonTextReader } from '../../src/formats/json/write.js';
import { castBetween } from '../../src/formats/values/cast.js';
import { columnFromJson } from '../../src/formats/values/from-text.js';
import { parseTypeText } from '../../src/formats/values/type-text.js';

const quoted = (text) => JSON.stringify(text);
const list = (item) => fc.array(item, { maxLength: 3 }).map((items) => `[${items.join()}]`);
const edges = fc.tuple(
  fc.constantFrom(0, 7, 8, 11, 24, 31, 32, 53, 63, 64),
  fc.bigInt(-1n, 1n),
  fc.boolean(),
);
const integers = fc
  .oneof(
    edges.map(([bits, off, isNegative]) => (isNegative ? -1n : 1n) * 2n ** BigInt(bits) + off),
    fc.bigInt(-(10n ** 15n), 10n ** 15n),
    fc.bigInt(0n, 2n),
  )
  .map(String);
const numbers = fc.oneof(
  integers,
  fc.tuple(integers, fc.integer({ min: -15, max: 3 })).map(([digits, power]) => `${digits}e${power}`),
  fc.constantFrom('"NaN"', '"-Infinity"', '1e39', '0.5', 'null'),
);
const clocks = fc.constantFrom('00:00:00', '23:59:59', '12:00:00.001', '00:00:00.000000001');
const days = fc.constantFrom('1970-01-01', '1969-12-31', '2024-02-29', '0001-01-01', '+010000-01-01');
const times = fc
  .oneof(
    days,
    fc.tuple(days, clocks).map((parts) => parts.join('T')),
  )
  .map(quoted);
const weights = fc.uniqueArray(fc.nat(9), { maxLength: 3 }).map((indices) => indices.sort());

/** Each type with JSON values, of which those that it cannot hold become nulls. */
const VALUES = [
  [['bool', 'int8', 'uint8', 'int32', 'int64', 'uint64', 'duration[s]', 'duration[us]'], integers],
  [['float16', 'bfloat16', 'float32', 'float64'], numbers],
  [['decimal(15, 0)', 'decimal(15, 2)', 'decimal(15, 15)', 'decimal(16, 2)', 'decimal(38, 0)'], numbers],
  [['date32', 'date64', 'timestamp[s]', 'timestamp[ns]', 'timestamp[ms, UTC]', 'timestamp[ns, UTC]'], times],
  [['time[s]', 'time[ns]'], clocks.map(quoted)],
  [
    ['list<int64>', 'list<uint8>', 'int8[2]', 'float32[2]', 'list<float64>', 'list<decimal(5, 2)>'],
    list(numbers),
  ],
  [['list<timestamp[ms]>'], list(times)],
  [['binary', 'fixed_size_binary[2]'], fc.base64String({ maxLength: 4 }).map(quoted)],
  [['map<int64, float32>'], weights.map((indices) => `{${indices.map((index) => `"${index}":0.5`)}}`)],
  [
    ['struct<indices: list<int32>, values: list<float32>>'],
    weights.map((indices) => `{"indices":[${indices}],"values":[${indices.map(() => 2)}]}`),
  ],
] as const;

// Text and JSON spell one value in several ways, so they are only cast to. The first row is cut off to test slices.
const COLUMNS = VALUES.flatMap(([types, values]) =>
  types.map((type) => {
    const field = parseTypeText('c', type);
    const texts = fc.sample(values, { numRuns: 120 });
    columnFromJson(field, [...texts], (row) => (texts[row] = 'null'));
    return { type, field, data: columnFromJson(field, texts, () => {}).slice(1, texts.length - 1) };
  }),
);

/** Answers how many values went there and back. */
function expectBack({ type, field, data }, to: string, forth, back): number {
  if (!forth || !back || forth.lossy) {
    return 0;
  }
  const refused = new Set();
  const there = forth.apply(data, (row) => refused.add(row));
  const again = back.apply(
    there,
    (row, reason) => refused.has(row) || expect.fail(`${type}, ${to}: ${reason}`),
  );
  const rows = [...Array(data.length).keys()].filter((row) => !refused.has(row));
  // An integer or a decimal has one zero.
  const [before, after] = [data, again].map((column) =>
    rows.map(jsonTextReader(field, column)).map((text) => text.replace(/-0\.0\b/g, '0.0')),
  );
  expect(after, `${type} by way of ${to}`).toEqual(before);
  return rows.filter((row) => !isNull(data, row)).length;
}

test.for([
  ['any two types', castBetween],
  ["MySQL's forms", castFor],
] as const)('between %s', ([, cast]) => {
  const targets = [...COLUMNS.map(({ type }) => type), 'string', 'json'];
  const counts = COLUMNS.flatMap((column) =>
    targets.map((type) => {
      const to = parseTypeText('c', type);
      // Bytes are read as whatever the other type is, which may spell it in several ways too.
      const isText = cast === castFor && column.type === 'binary';
      return isText ? 0 : expectBack(column, type, cast(column.field, to), cast(to, column.field));
    }),
  );
  expect(counts.filter(Boolean).length).toBeGreaterThan(300);
});

test.for(['v2.3.5', 'newest'])("into each of Milvus's fields, on %s", (version) => {
  const destination = { label: 'c', server: describeServer(version) };
  const types =
    `bool int8 int64 float double varchar json timestamptz array<int64> array<double> array<varchar>
    float_vector(2) float16_vector(2) int8_vector(2) binary_vector(16) sparse_float_vector`.split(/\s+/);
  const counts = COLUMNS.flatMap((column) =>
    types.map((type) => {
      const bare = { ...parseType(type), name: 'c', nullable: true };
      const field = { ...bare, origin: recordOrigin(column.field, bare, destination, undefined, undefined) };
      const forth = chooseCast(column.field, field, destination);
      const back = chooseRestore(column.field, field, destination);
      expect(Boolean(forth && !forth.lossy && !back), `${column.type} comes back from ${type}`).toBe(false);
      return expectBack(column, type, forth, back);
    }),
  );
  expect(counts.filter(Boolean).length).toBeGreaterThan(150);
});

test('a vector that is right already is not copied, and a short decimal is exact in a double', () => {
  const { field, data } = COLUMNS.find(({ type }) => type === 'float32[2]');
  const destination = { label: 'c', server: describeServer('newest') };
  const stored = chooseCast(field, parseType('float_vector(2)'), destination).apply(data, () => {});
  expect(stored.children[0].values.buffer).toBe(data.children[0].values.buffer);
  const isLossy = (type) => chooseCast(parseTypeText('c', type), parseType('double'), destination).lossy;
  expect(['decimal(15, 2)', 'decimal(16, 2)'].map(isLossy)).toEqual([false, true]);
});
