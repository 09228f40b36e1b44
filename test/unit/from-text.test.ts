// Values of every type, written as text and read back, give the very same bytes.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as arrow from '../../src/core/arrow.js';
import {
  bytesColumn,
  isNull,
  itemStart,
  bytesReader,
  boolAt,
  makeBitmap,
  makeColumn,
} from '../../src/core/columnar/column.js';
import { floatFormatOf } from '../../src/core/columnar/field.js';
import { floatReader } from '../../src/core/columnar/floats.js';
import { allocateValues, childFields } from '../../src/core/columnar/gather.js';
import { jsonTextReader } from '../../src/formats/json/write.js';
import { textReader, textsOf } from '../../src/formats/values/cast.js';
import { columnFromJson, columnFromText } from '../../src/formats/values/from-text.js';
import { shortestFloat32, shortJsonReader } from '../../src/formats/values/short-floats.js';
import { parseTypeText } from '../../src/formats/values/type-text.js';
import { fixed } from '../support/columns.js';

const TYPES = [
  ...['bool', 'int8', 'int16', 'int32', 'int64', 'uint8', 'uint16', 'uint32', 'uint64', 'null'],
  ...[
    'float16',
    'bfloat16',
    'float32',
    'float64',
    'string',
    'json',
    'binary',
    'fixed_size_binary[3]',
    'uuid',
  ],
  ...['date32', 'date64', 'time[s]', 'time[ms]', 'time[us]', 'time[ns]', 'duration[s]', 'duration[ns]'],
  ...['timestamp[s]', 'timestamp[ms, UTC]', 'timestamp[us, Asia/Kolkata]', 'timestamp[ns]'],
  ...['decimal(38, 0)', 'decimal(38, 38)', 'decimal(9, 2)', 'decimal(5, -2)', 'decimal256(76, 10)'],
  ...[
    'float32[3]',
    'float16[2]',
    'bfloat16[2]',
    'uint8[2]',
    'list<float32>',
    'list<float64>',
    'list<string>',
  ],
  ...[
    'list<list<int64>>',
    'list<float32[2]>',
    'map<string, float32>',
    'map<int64, list<date32>>',
    'map<float32, bool>',
  ],
  'struct<a: uint64, "b c": list<struct<t: timestamp[ns], f: float32>>, d: binary>',
];

/** An integer that the type can hold, as little-endian bytes. */
function storedInteger(type, width: number) {
  const limit = arrow.DataType.isDecimal(type) ? 10n ** BigInt(type.precision) - 1n : undefined;
  const day = arrow.DataType.isTime(type) ? 86_400n * 1000n ** BigInt(type.unit) - 1n : undefined;
  const half = 1n << BigInt(8 * width - 1);
  return fc.bigInt(day ? 0n : -(limit ?? half), day ?? limit ?? half - 1n).map((value) =>
    Buffer.from(
      BigInt.asUintN(8 * width, value)
        .toString(16)
        .padStart(2 * width, '0'),
      'hex',
    ).reverse(),
  );
}

/** A column made straight from random buffers, so that no code under test has a hand in it. */
function columns(field, length: number, nullable = true): fc.Arbitrary<arrow.Data> {
  const { type } = field;
  const children = childFields(type);
  return fixed(nullable ? fc.nat(4) : fc.constant(1), length).chain((marks) => {
    const validity = makeBitmap(length, (row) => marks[row] !== 0);
    const make = (parts) => makeColumn(type, length, { validity, ...parts });
    const bytes = (value) =>
      fixed(value, length).map((values) =>
        bytesColumn(
          values.map((v, row) => (marks[row] ? v : null)),
          type,
        ),
      );
    switch (type.typeId) {
      case arrow.Type.Null:
        return fc.constant(makeColumn(type, length, {}));
      case arrow.Type.Bool:
        return fixed(fc.boolean(), length).map((bits) =>
          make({ values: makeBitmap(length, (row) => !!bits[row]) }),
        );
      case arrow.Type.Utf8:
        return bytes(
          field.metadata.size ? fc.json().filter((text) => text !== 'null') : fc.string({ unit: 'binary' }),
        );
      case arrow.Type.Binary:
        return bytes(fc.uint8Array());
      case arrow.Type.Struct:
        return fc
          .tuple(...children.map((child) => columns(child, length, child.nullable)))
          .map((members) => make({ children: members }));
      case arrow.Type.FixedSizeList:
        return fc
          .boolean()
          .chain((hasNulls) => columns(children[0], length * type.listSize, hasNulls))
          .map((items) => make({ children: [items] }));
      case arrow.Type.List:
      case arrow.Type.Map:
        return fc.tuple(fixed(fc.nat(3), length), fc.boolean()).chain(([sizes, hasNulls]) => {
          const offsets = new Int32Array(length + 1);
          sizes.forEach((size: number, row) => (offsets[row + 1] = offsets[row] + size));
          const items = columns(children[0], offsets[length], hasNulls && children[0].nullable);
          return items.map((child) => make({ offsets, children: [child] }));
        });
      default: {
        const width = allocateValues(type, 1).byteLength;
        const value = fc.oneof(
          storedInteger(type, width),
          ...(floatFormatOf(field) ? [fc.uint8Array({ minLength: width, maxLength: width })] : []),
        );
        return fixed(value, length).map((parts) => {
          const values = allocateValues(type, length);
          Buffer.concat(parts).copy(Buffer.from(values.buffer));
          return make({ values });
        });
      }
    }
  });
}

/** A row's bytes, at every depth. All NaNs count as one. */
function stored(field, data, row: number) {
  const children = childFields(field.type);
  const format = floatFormatOf(field);
  if (isNull(data, row)) {
    return null;
  }
  if (data.typeId === arrow.Type.Struct) {
    return children.map((child, place) => stored(child, data.children[place], row));
  }
  if (children.length > 0) {
    const [start, end] = [itemStart(data, row), itemStart(data, row + 1)];
    return Array.from({ length: end - start }, (_, item) =>
      stored(children[0], data.children[0], start + item),
    );
  }
  if (format && Number.isNaN(floatReader(format, data)(row))) {
    return 'NaN';
  }
  return data.typeId === arrow.Type.Bool ? boolAt(data, row) : bytesReader(data)(row).toString('hex');
}

const rowsOf = (field, data) => Array.from({ length: data.length }, (_, row) => stored(field, data, row));
const neverRefuse = (row, reason) => expect.unreachable(`row ${row}: ${reason}`);

test.for(TYPES)('%s comes back exactly from its text and from its JSON', (type) => {
  const field = parseTypeText('c', type)!;
  fc.assert(
    fc.property(columns(field, 7), fc.nat(3), (whole, start) => {
      const data = whole.slice(start, 4);
      const ways = [
        columnFromText(field, textsOf(data, textReader(field, data)), neverRefuse),
        columnFromJson(field, textsOf(data, jsonTextReader(field, data)), neverRefuse),
        columnFromJson(field, textsOf(data, shortJsonReader(field, data)), neverRefuse),
      ];
      ways.forEach((back) => expect(rowsOf(field, back)).toEqual(rowsOf(field, data)));
    }),
    { numRuns: 60 },
  );
});

test('a float32 is written with no more digits than it needs', () => {
  const digits = (value: number) => value.toExponential().replace(/e.*|\D/g, '').length;
  fc.assert(
    fc.property(
      fc.float({ noNaN: true, noDefaultInfinity: true }),
      fc.double({ min: -2, max: 2, noNaN: true }),
      (any, near) => {
        for (const value of [any, Math.fround(near), Math.fround(Number(near.toFixed(3)))]) {
          const needed = [1, 2, 3, 4, 5, 6, 7, 8, 9].find(
            (count) => Math.fround(Number(value.toPrecision(count))) === value,
          );
          expect(Math.fround(shortestFloat32(value))).toBe(value);
          expect(digits(shortestFloat32(value))).toBeLessThanOrEqual(needed!);
        }
      },
    ),
    { numRuns: 5000 },
  );
});

test.for([
  ['int8', '128'],
  ['int32', '2147483648'],
  ['uint32', '-1'],
  ['uint64', '18446744073709551616'],
  ['int64', '1.5'],
  ['int64', ''],
  ['float32', '1e39'],
  ['float64', '0x10'],
  ['bool', 'yes'],
  ['decimal(4, 2)', '1.234'],
  ['decimal(4, 2)', '100'],
  ['date32', '2023-02-29'],
  ['timestamp[s]', '2024-01-01T00:00:00.5'],
  ['timestamp[s]', '2024-01-01T00:00:00+01:00'],
  ['timestamp[ns]', '2300-01-01'],
  ['time[s]', '24:00:00'],
  ['binary', 'a-b='],
  ['string', '\ud800'],
  ['json', '{"a": NaN}'],
  ['float32[2]', '[1, 2, 3]'],
  ['list<float32>', '[1, 1e39]'],
  ['list<int64 not null>', '[1, null]'],
  ['struct<a: int8 not null>', '{}'],
  ['struct<a: int8>', '{"a": 1, "b": 2}'],
])('%s refuses %j, and no other row', ([type, text]) => {
  const refused = new Set<number>();
  columnFromText(parseTypeText('c', type)!, [null, null, text, null], (row) => refused.add(row));
  expect([...refused]).toEqual([2]);
});
