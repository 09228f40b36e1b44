import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as arrow from '../../src/core/arrow.js';
import { columnsOf, concatBatches, makeBatch, takeRows } from '../../src/core/columnar/batch.js';
import { findNonFinite } from '../../src/core/columnar/floats.js';
import { plainBatch, plainSchema } from '../../src/core/columnar/plain.js';
import { keysOf, rowEntries } from '../../src/engine/ledger/row-entries.js';
import { digestReader } from '../../src/engine/row-digest.js';
import {
  columnOf,
  fixed,
  float32,
  int64,
  integer,
  item,
  slices,
  text,
  valuesOf,
} from '../support/columns.js';

const batchOf = (data) => makeBatch(new arrow.Schema([item(data.type, 'x')]), data.length, [data]);
const rowsOf = (batch) => valuesOf(columnsOf(batch)[0]);

describe.for([
  ['bool', new arrow.Bool(), fc.boolean()],
  ['int8', new arrow.Int8(), integer(8)],
  ['uint32', new arrow.Uint32(), fc.integer({ min: 0, max: 2 ** 32 - 1 })],
  ['int64', new arrow.Int64(), int64],
  ['string', new arrow.Utf8(), text],
  ['binary', new arrow.Binary(), fc.uint8Array()],
  ['vector', new arrow.FixedSizeList(2, item(new arrow.Float32())), fixed(float32, 2)],
  ['vector with nulls', new arrow.FixedSizeList(2, item(new arrow.Int8())), fixed(fc.option(integer(8)), 2)],
  ['list with nulls', new arrow.List(item(new arrow.Int64())), fc.array(fc.option(int64))],
  [
    'nested list',
    new arrow.List(item(new arrow.List(item(new arrow.Utf8())))),
    fc.array(fc.option(fc.array(text))),
  ],
  [
    'struct',
    new arrow.Struct([item(new arrow.Bool(), 'a'), item(new arrow.List(item(new arrow.Int64())), 'b')]),
    fc.record({ a: fc.option(fc.boolean()), b: fc.array(int64) }, { noNullPrototype: true }),
  ],
] as const)('%s', ([, type, value]) => {
  test('slices are joined, and rows taken, with every value kept', () => {
    const parts = fc.array(slices(type, value), { minLength: 2, maxLength: 3 });
    fc.assert(
      fc.property(parts, fc.array(fc.nat()), (columns, picks) => {
        const batches = columns.map(({ data }) => batchOf(data));
        const joined = concatBatches(batches[0].schema, batches);
        expect(rowsOf(joined)).toEqual(columns.flatMap(({ values }) => values));

        const [{ values }] = columns;
        const rows = values.length === 0 ? [] : picks.map((pick) => pick % values.length);
        expect(rowsOf(takeRows(batches[0], rows))).toEqual(rows.map((row) => values[row]));
      }),
      { numRuns: 50 },
    );
  });

  test('the ledger tells rows apart exactly as their values do, and gives their keys back', () => {
    fc.assert(
      fc.property(slices(type, value), ({ data, values }) => {
        const [entries, copy] = [data, columnOf(type, values)].map((column) =>
          rowEntries(batchOf(column), ['x'], true),
        );
        expect(entries.encode()).toEqual(copy.encode());
        const distinct = new Set(values.map((row) => fc.stringify(row))).size;
        for (const [start, end] of [
          [0, 4],
          [4, 6],
        ]) {
          expect(
            new Set(values.map((_, row) => entries.words.subarray(7 * row + start, 7 * row + end).join()))
              .size,
          ).toBe(distinct);
        }
        const rows = [...values.keys()].filter((row) => values[row] !== null);
        const keys = keysOf(rowEntries(takeRows(batchOf(data), rows), ['x'], false), batchOf(data).schema);
        expect(rowsOf(keys)).toEqual(rows.map((row) => values[row]));
      }),
      { numRuns: 50 },
    );
  });

  test('digests are equal exactly when values are, wherever the row lies', () => {
    fc.assert(
      fc.property(slices(type, value), ({ data, values }) => {
        const [read, readCopy] = [data, columnOf(type, values)].map((column) =>
          digestReader(batchOf(column)),
        );
        const digests = values.map((_, row) => read(row));
        expect(values.map((_, row) => readCopy(row))).toEqual(digests);
        expect(new Set(digests).size).toBe(new Set(values.map((row) => fc.stringify(row))).size);
      }),
      { numRuns: 50 },
    );
  });
});

test.for([
  ['large_string', new arrow.LargeUtf8(), text],
  ['large_list', new arrow.LargeList(item(new arrow.LargeUtf8())), fc.array(fc.option(text))],
  ['dictionary', new arrow.Dictionary(new arrow.Utf8(), new arrow.Int16()), fc.constantFrom('a', '', '猫')],
] as const)('%s keeps its values in plain form', ([, type, value]) => {
  fc.assert(
    fc.property(fc.array(fc.option(value), { minLength: 1 }), (values) => {
      const batch = batchOf(arrow.vectorFromArray(values, type).data[0]);
      const plain = plainBatch(batch, plainSchema(batch.schema));
      expect(String(plain.schema.fields[0].type)).toMatch(/^(Utf8|List<Utf8>)$/);
      expect(rowsOf(plain)).toEqual(values);
    }),
  );
});

test('every NaN and infinity is found, at any position', () => {
  const value = fc.oneof({ arbitrary: float32, weight: 12 }, fc.constantFrom(NaN, Infinity, -Infinity));
  fc.assert(
    fc.property(fc.array(value), (values) => {
      const found: number[] = [];
      const data = arrow.makeData({ type: new arrow.Float32(), data: Float32Array.from(values) });
      findNonFinite('float32', data, (index) => found.push(index));
      expect(found).toEqual([...values.keys()].filter((index) => !Number.isFinite(values[index])));
    }),
  );
});
