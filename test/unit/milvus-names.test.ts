// Milvus locations, type names, field names, filters and version boundaries.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NAME, parseAddress } from '../../connectors/milvus/address.js';
import { allOf, isBefore, keyAbove, keyIn } from '../../connectors/milvus/read/filter.js';
import { fieldNameFor } from '../../connectors/milvus/schema/field-name.js';
import { formatType, parseType } from '../../connectors/milvus/schema/field-type.js';
import { describeServer } from '../../connectors/milvus/server/features.js';

test.for([
  ['milvus://Host/items', 'milvus://host:19530/items', {}],
  ['milvus://host:1/default/items/', 'milvus://host:1/items', {}],
  ['milvus+https://key@host/shop/items', 'milvus+https://host:443/shop/items', { token: 'key' }],
  ['milvus://u:p@:/#%@[::1]:2/c', 'milvus://[::1]:2/c', { user: 'u', password: 'p@:/#%' }],
  ['milvus-lite:my data/demo.db/c', 'milvus-lite:/jobs/my data/demo.db/c', {}],
] as const)('%s is shown as %s', ([uri, display, credentials]) => {
  expect(parseAddress(uri, '/jobs')).toEqual(expect.objectContaining({ display, credentials }));
});

test('any percent-encoded password arrives whole', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme' }), (password) => {
      const { credentials, display } = parseAddress(`milvus://u:${encodeURIComponent(password)}@h/c`, '/');
      expect([credentials.password, display]).toEqual([password, 'milvus://h:19530/c']);
    }),
  );
});

test.for([
  ['milvus://host', 'names no collection'],
  ['milvus://host/a/b/c', 'not a Milvus location'],
  ['milvus://host:99999/c', 'not a Milvus location'],
  ['milvus://host/c?token=x', 'not a Milvus location'],
  ['milvus://host/my-items', 'does not allow this collection name'],
  ['milvus-lite:demo.db', 'names no collection'],
])('%s is refused', ([uri, message]) => {
  expect(() => parseAddress(uri, '/')).toThrow(message);
});

test.for([
  ['VarChar(200)', 'varchar(200)'],
  ['FLOAT_VECTOR(768)', 'float_vector(768)'],
  ['BFloat16Vector', 'bfloat16_vector'],
  ['array<varchar(64)>(16)', 'array<varchar(64)>(16)'],
  ['varchar(65536)', undefined],
  ['array<json>', undefined],
  ['int64(8)', undefined],
  ['blob', undefined],
])('the type %s is %s', ([text, name]) => {
  const type = parseType(text!);
  expect(type && formatType(type)).toBe(name);
});

test('any column gets a field name that Milvus allows, and an allowed name stays', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme', size: 'medium' }), (column) => {
      const name = fieldNameFor(column);
      expect([name, fieldNameFor(name)]).toEqual([expect.stringMatching(NAME), name]);
    }),
  );
  expect(['a b', '2d', 'in', 'RowID', 'Title'].map(fieldNameFor)).toEqual([
    'a_b',
    '_2d',
    'in_',
    'RowID_',
    'Title',
  ]);
});

test('a text key stays one literal in a filter', () => {
  const key = fc.string({ unit: fc.constantFrom(...'"\'\\\n\r\t]) or a猫') });
  fc.assert(
    fc.property(fc.array(key, { minLength: 1 }), (keys) => {
      expect(JSON.parse(keyIn('id', keys).slice('id in '.length))).toEqual(keys);
      expect(JSON.parse(keyAbove('id', keys[0]).slice('id > '.length))).toBe(keys[0]);
    }),
  );
  expect(allOf('a or b', undefined, 'c')).toBe('(a or b) and (c)');
});

test('text keys are ordered by their UTF-8 bytes', () => {
  expect([isBefore('\uffff', '😀'), isBefore('😀', '\uffff')]).toEqual([true, false]);
});

test.for([
  ['v2.3.5', { nullable: false, maxVectorFields: 1, upsertsWithPartitionKey: false }],
  ['v2.3.10', { jsonTop: 'object', upsertsWithPartitionKey: true }],
  [
    'v2.4.0-rc.1',
    { nullable: false, lacks: ['int8_vector', 'geometry', 'timestamptz', 'text'], maxVectorFields: Infinity },
  ],
  ['2.5.4', { nullable: true, nullableVectors: false }],
  ['Zilliz Cloud Vector Database(Compatible with Milvus 2.6)', { nullable: true, lacks: ['text'] }],
  ['master-20260101', { nullableVectors: true, lacks: [] }],
] as const)('what a server of version %s can do', ([version, abilities]) => {
  expect(describeServer(version)).toMatchObject(abilities);
});
