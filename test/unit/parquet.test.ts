import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as arrow from '../../src/core/arrow.js';
import { columnsOf, makeBatch } from '../../src/core/columnar/batch.js';
import { readFooter } from '../../src/formats/parquet/footer.js';
import { parquetSchema } from '../../src/formats/parquet/hyparquet.js';
import { PageBudget } from '../../src/formats/parquet/pages.js';
import { readRowGroup } from '../../src/formats/parquet/reader.js';
import { buildTree } from '../../src/formats/parquet/tree.js';
import { ParquetWriter } from '../../src/formats/parquet/writer.js';
import { fixed, float32, int64, integer, item, slices, text, valuesOf } from '../support/columns.js';

const maybe = (value) => fc.option(value, { freq: 4 });
const list = (type) => new arrow.List(item(type));
const POINT = new arrow.Struct([item(new arrow.Int16(), 'n'), item(list(new arrow.Utf8()), 'words')]);
const point = fc.record(
  { n: maybe(integer(16)), words: maybe(fc.array(maybe(text))) },
  { noNullPrototype: true },
);

async function write(type, columns, rowGroupBytes) {
  const schema = new arrow.Schema([item(type, 'column')]);
  const pieces = [];
  const writer = new ParquetWriter(
    schema,
    { codec: 'UNCOMPRESSED', rowGroupBytes },
    async (bytes) => void pieces.push(bytes),
  );
  for (const data of columns.filter(({ length }) => length > 0)) {
    await writer.write(makeBatch(schema, data.length, [data]));
  }
  await writer.end();
  return Buffer.concat(pieces);
}

async function read(bytes: Buffer) {
  const file = {
    display: 'file',
    size: bytes.length,
    read: async (start, end) => bytes.subarray(start, end),
  };
  const footer = await readFooter(file, 'us');
  const values = [];
  for (const group of footer.rowGroups.keys()) {
    for await (const batch of readRowGroup(file, footer, group, footer.columns)) {
      values.push(...valuesOf(columnsOf(batch)[0]));
    }
  }
  return values;
}

test.each([
  ['bool', new arrow.Bool(), fc.boolean()],
  ['int8', new arrow.Int8(), integer(8)],
  ['int64', new arrow.Int64(), int64],
  ['string', new arrow.Utf8(), text],
  ['a vector', new arrow.FixedSizeList(3, item(new arrow.Float32())), fixed(float32, 3)],
  ['lists of lists', list(list(new arrow.Bool())), fc.array(maybe(fc.array(maybe(fc.boolean()))))],
  ['a struct', POINT, point],
  ['lists of structs', list(POINT), fc.array(maybe(point), { maxLength: 4 })],
])('%s comes back from any slices, pages and row groups', async (_name, type, value) => {
  await fc.assert(
    fc.asyncProperty(
      fc.array(slices(type, value)),
      fc.constantFrom(1, 200, 1e6),
      async (parts, groupBytes) => {
        const bytes = await write(
          type,
          parts.map(({ data }) => data),
          groupBytes,
        );
        expect(await read(bytes)).toEqual(parts.flatMap(({ values }) => values));
      },
    ),
    { numRuns: 40 },
  );
});

test.each([
  ['bag', 'OPTIONAL', undefined, 'List<Int32>'],
  ['array', 'OPTIONAL', undefined, 'List<Struct<{x:Int32}>>'],
  ['old_tuple', 'OPTIONAL', undefined, 'List<Struct<{x:Int32}>>'],
  ['bag', 'REPEATED', undefined, 'List<Struct<{x:List<Int32>}>>'],
  ['bag', 'REPEATED', 'LIST', 'List<List<Int32>>'],
])("an old writer's list of %s, with one %s field and the annotation %s, is a %s", (name, x, mark, type) => {
  const schema = [
    { name: 'root', num_children: 1 },
    { name: 'old', repetition_type: 'OPTIONAL', converted_type: 'LIST', num_children: 1 },
    { name, repetition_type: 'REPEATED', converted_type: mark, num_children: 1 },
    { name: 'x', repetition_type: x, type: 'INT32' },
  ];
  expect(String(buildTree(parquetSchema({ schema }), [], '')[0].field.type)).toBe(type);
});

test("a column's next page takes the place of its last, and all columns share 2 GiB", () => {
  const budget = new PageBudget();
  const [first, second, third] = [budget.slot(), budget.slot(), budget.slot()];
  [first, first, first, second].forEach((hold) => hold(2 ** 30));
  expect(() => third(1)).toThrow('above 2 GiB');
});

test('a changed byte among the pages gives the same rows or an error that names the file', async () => {
  const [{ data, values }] = fc.sample(
    slices(list(POINT), fc.array(maybe(point), { maxLength: 3 })).filter((part) => part.values.length > 5),
    1,
  );
  const bytes = await write(list(POINT), [data], 1e6);
  for (let at = 4; at < bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8); at++) {
    const damaged = Buffer.from(bytes).fill(bytes[at] ^ 0x15, at, at + 1);
    await read(damaged).then(
      (rows) => expect(rows).toEqual(values),
      (error) => expect(error.message).toMatch(/^file, row group 0/),
    );
  }
});
