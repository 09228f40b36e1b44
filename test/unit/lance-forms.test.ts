// The forms that the Lance target writes itself, against Arrow's IPC reader and protobufjs.
import fc from 'fast-check';
import protobuf from 'protobufjs';
import { expect, test } from 'vitest';
import { checkValues, LANCE_JSON } from '../../connectors/lance/checks.js';
import { checkWritable } from '../../connectors/lance/format/features.js';
import { Message } from '../../connectors/lance/format/message.js';
import * as arrow from '../../src/core/arrow.js';
import { jsonFault } from '../../src/formats/values/json-faults.js';
import { makeBatch } from '../../src/core/columnar/batch.js';
import { declaredBatch } from '../../src/core/columnar/declared.js';
import { plainSchema } from '../../src/core/columnar/plain.js';
import { typeText } from '../../src/formats/values/type-text.js';
import { columnOf, fixed, float32, int64, item, slices, text, valuesOf } from '../support/columns.js';

const dictionary = (values, index = new arrow.Int32()) => new arrow.Dictionary(values, index);
const word = fc.constantFrom('', 'a', 'é', '猫');

function declare(type, data) {
  const schema = new arrow.Schema([item(type, 'column')]);
  return declaredBatch(makeBatch(plainSchema(schema), data.length, [data]), schema);
}

test.for([
  ['bool', new arrow.Bool(), fc.boolean()],
  ['large_string', new arrow.LargeUtf8(), text],
  ['dictionary<string>', dictionary(new arrow.LargeUtf8(), new arrow.Int8()), word],
  ['dictionary<int64>', dictionary(new arrow.Int64()), int64],
  ['large_list', new arrow.LargeList(item(new arrow.Bool())), fc.array(fc.option(fc.boolean()))],
  ['list<dictionary>', new arrow.List(item(dictionary(new arrow.Utf8()))), fc.array(fc.option(word))],
  ['float32[3]', new arrow.FixedSizeList(3, item(new arrow.Float32())), fixed(fc.option(float32), 3)],
  [
    'struct',
    new arrow.Struct([item(new arrow.LargeUtf8(), 'a'), item(new arrow.Bool(), 'b')]),
    fc.record({ a: fc.option(text), b: fc.option(fc.boolean()) }, { noNullPrototype: true }),
  ],
] as const)('a slice declared as %s is read back from IPC with its values', ([, type, value]) => {
  const plain = plainSchema(new arrow.Schema([item(type)])).fields[0].type;
  fc.assert(
    fc.property(slices(plain, value), ({ data, values }) => {
      const table = arrow.tableFromIPC(arrow.tableToIPC(new arrow.Table(declare(type, data)), 'file'));
      expect(typeText(table.schema.fields[0])).toBe(typeText(item(type)));
      expect(table.batches.flatMap((batch) => valuesOf(batch.data.children[0]))).toEqual(values);
    }),
  );
});

test('a dictionary with more values than its index can count is refused', () => {
  const words = (length: number) =>
    columnOf(
      new arrow.Utf8(),
      Array.from({ length }, (_, n) => String(n)),
    );
  const type = dictionary(new arrow.Utf8(), new arrow.Int8());
  expect(valuesOf(declare(type, words(128)).data.children[0]).at(-1)).toBe('127');
  expect(() => declare(type, words(129))).toThrow('129 different values');
});

test('a null item is blamed on its own row, in any slice', () => {
  const strict = item(new arrow.List(new arrow.Field('item', new arrow.Bool(), false)));
  const lists = slices(new arrow.List(item(new arrow.Bool())), fc.array(fc.option(fc.boolean())));
  fc.assert(
    fc.property(lists, ({ data, values }) => {
      const refused = new Set();
      checkValues(strict, data, '2.2', (row) => refused.add(row));
      expect([...refused]).toEqual([...values.keys()].filter((row) => values[row]?.includes(null)));
    }),
  );
});

test('JSON of doubles and whole characters has no fault, whatever its strings hold', () => {
  const fault = (json: string) => jsonFault(json, LANCE_JSON);
  const texts = fc.jsonValue().map((value) => JSON.stringify(value, null, 1));
  fc.assert(fc.property(texts, (json) => fault(json) === undefined));
  expect(fault('[-0.0, 0.0, 1.10, 1E5, 1e21, -9223372036854775807]')).toBeUndefined();
  expect(fault('1e-400')).toContain('round');
  expect(fault('{"a": {"b": "\\"b\\": {"}, "b": [{"a": 1}]}')).toBeUndefined();
  expect(fault('{"a": {"b": 1}, "a": 2}')).toContain('twice');
});

test('a changed message keeps the fields that it was not told of', () => {
  const type = protobuf
    .parse(
      'syntax = "proto3"; message M { uint64 a = 1; repeated int32 b = 2; string c = 3; uint64 d = 200; }',
    )
    .root.lookupType('M');
  const unsigned = fc.bigInt(1n, 2n ** 64n - 1n).map(String);
  fc.assert(
    fc.property(unsigned, fc.array(fc.integer()), text, fc.maxSafeNat(), (a, b, c, d) => {
      const message = Message.decode(Buffer.from(type.encode(type.fromObject({ a, b, c, d: 7 })).finish()));
      expect([message.numbers(2), message.text(3)]).toEqual([b, c]);
      const changed = type.decode(message.with({ 200: d }).encode());
      expect(type.toObject(changed, { longs: String, defaults: true })).toEqual({ a, b, c, d: String(d) });
    }),
  );
});

test.for([
  [{ 9: 1 << 12 }, 'feature flags 0x1000'],
  [{ 10: 3 + 2 ** 40 }, 'feature flags 0x10000000000'],
  [{ 24: 5 }, 'manifest field 24'],
] as const)('a table with a feature that is not known is not written: %o', ([fields, message]) => {
  const manifest = { message: Message.of(fields), indexes: undefined, countsDown: true };
  expect(() => checkWritable(manifest, 't.lance')).toThrow(message);
});
