import * as zstd from '@bokuweb/zstd-wasm';
import { xxh64 } from '@node-rs/xxhash';
import fc from 'fast-check';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { beforeAll, expect, test } from 'vitest';
import { DeleteSet } from '../../connectors/milvus-binlog/delete-set.js';
import { chunksOf } from '../../connectors/milvus-binlog/segment.js';
import { readSingleFile } from '../../connectors/milvus-binlog/single-file.js';
import { encodeMessage } from '../../connectors/milvus/rpc/proto.js';
import { Int64 } from '../../src/core/arrow.js';
import { columnsOf } from '../../src/core/columnar/batch.js';
import { bytesColumn, makeColumn } from '../../src/core/columnar/column.js';
import { VecferryError } from '../../src/core/errors.js';
import { decompress } from '../../src/formats/parquet/codecs.js';
import { Pieces } from '../../src/formats/parquet/pieces.js';
import { valuesOf } from '../support/columns.js';

const NAME = '/files/some-log';
const ROWS = 12;
const MAX_GROWTH_BYTES = 256 * 2 ** 20;

beforeAll(() => zstd.init());

/** hyparquet's writer makes dictionaries and no checksums, as Milvus's does, so damage reaches every decoder. */
function parquet(
  columns: Record<string, [element: object, value: (row: number) => unknown]>,
  codec = 'UNCOMPRESSED',
) {
  const entries = Object.entries(columns);
  const elements = entries.map(([name, [element]]) => ({ name, repetition_type: 'OPTIONAL', ...element }));
  const file = parquetWriteBuffer({
    schema: [{ name: 'root', num_children: entries.length }, ...elements],
    columnData: entries.map(([name, [, value]]) => ({
      name,
      data: [...Array(ROWS).keys()].map(value),
      offsetIndex: false,
    })),
    codec,
    compressors: { ZSTD: (bytes) => zstd.compress(bytes, 3) },
    statistics: false,
  });
  return Buffer.from(file);
}

function event(type: number, body: Buffer) {
  const header = Buffer.alloc(17, 0xff).fill(type, 8, 9);
  header.writeInt32LE(17 + body.length, 9);
  return Buffer.concat([header, body]);
}

function container(dataType: number, payload: Buffer, type = 1) {
  const descriptor = Buffer.alloc(64);
  descriptor.writeBigInt64LE(type === 1 ? 101n : -1n, 24);
  descriptor.writeInt32LE(dataType, 48);
  const data = event(type, Buffer.concat([Buffer.alloc(16), payload]));
  return Buffer.concat([Buffer.from('bcfaff00', 'hex'), event(0, descriptor), data]);
}

/** Reads outside a file, which a store would answer with a buffer of that size. */
let strayReads = 0;

async function read(bytes: Buffer) {
  const readRange = async (start: number, end: number) => {
    strayReads += Number(start < 0 || end > bytes.length);
    return bytes.subarray(start, end);
  };
  const source = await readSingleFile({ display: NAME, size: bytes.length, read: readRange }, undefined);
  const columns = source.schema.fields.map(() => []);
  for await (const batch of source.read(0)) {
    columnsOf(batch).forEach((data, place) => columns[place].push(...valuesOf(data)));
  }
  expect(columns.map(({ length }) => length)).toEqual(columns.map(() => source.rowCount));
  return columns;
}

const [INT, BYTES] = [{ type: 'INT64' }, { type: 'BYTE_ARRAY' }];
const [TEXT, VECTOR] = [
  { ...BYTES, converted_type: 'UTF8' },
  { type: 'FIXED_LEN_BYTE_ARRAY', type_length: 8 },
];
const floats = (row: number) => new Uint8Array(Float32Array.of(row % 2, 0.5).buffer);
const array = (row: number) =>
  encodeMessage('schema.ScalarField', { long_data: { data: [Buffer.of(row, 0x80, 1)] } });
const deletes = (text: (row: number) => string) => container(20, parquet({ val: [TEXT, text] }), 2);

/** Each with what its second row holds in its first column. */
const FILES = {
  vectors: () => [container(101, parquet({ val: [VECTOR, floats] }, 'ZSTD')), [1, 0.5]],
  'nullable vectors': () => [
    container(101, parquet({ val: [BYTES, (row) => (row % 3 ? floats(row) : null)] })),
    [1, 0.5],
  ],
  arrays: () => [container(22, parquet({ val: [BYTES, array] })), [1n, 128n]],
  'sparse vectors': () => [
    container(104, parquet({ val: [BYTES, floats] })),
    { indices: [0x3f800000], values: [0.5] },
  ],
  JSON: () => [container(23, parquet({ val: [BYTES, (row) => Buffer.from(`["é",${row % 2}]`)] })), '["é",1]'],
  'deletes as pairs': () => [deletes((row) => `-${row},5`), -1n],
  'deletes as JSON': () => [
    deletes((row) => `{"pk":"\\u003c${row}","ts":455257023810633737,"pkType":21}`),
    '<1',
  ],
  'deletes as columns': () => [container(5, parquet({ pk: [TEXT, String], ts: [INT, BigInt] }), 2), '1'],
  'storage v2': () => [parquet({ 100: [INT, BigInt], 101: [TEXT, () => 'same'] }), 1n],
};

const damage = fc.record({
  at: fc.noBias(fc.nat()),
  bytes: fc.oneof(
    fc.uint8Array({ minLength: 1, maxLength: 2 }),
    // The largest numbers, as words and as varints.
    fc.constantFrom('ffffff7f', 'feffffff07', '80808040', '00000000').map((hex) => Buffer.from(hex, 'hex')),
  ),
});

test.each(Object.keys(FILES))(
  '%s, damaged, give whole columns or an error that names the file',
  async (name) => {
    const [file, second] = FILES[name]();
    expect((await read(file))[0][1]).toEqual(second);
    const before = process.resourceUsage().maxRSS;
    await fc.assert(
      fc.asyncProperty(fc.array(damage, { minLength: 1, maxLength: 2 }), async (changes) => {
        const damaged = Buffer.from(file);
        changes.forEach(({ at, bytes }) => Buffer.from(bytes).copy(damaged, at % file.length));
        await read(damaged).catch((error) => {
          expect(error).toBeInstanceOf(VecferryError);
          expect(error.message).toContain(NAME);
        });
      }),
      { numRuns: 120 },
    );
    expect(strayReads).toBe(0);
    expect(1024 * (process.resourceUsage().maxRSS - before)).toBeLessThan(MAX_GROWTH_BYTES);
  },
);

test.each(['vectors', 'storage v2'])('%s, cut off anywhere, are refused by name', async (name) => {
  const [file] = FILES[name]();
  for (let size = 0; size < file.length; size++) {
    await expect(read(file.subarray(0, size))).rejects.toMatchObject({
      name: 'VecferryError',
      message: expect.stringContaining(NAME),
    });
  }
});

test.each([
  '1',
  '1,x',
  '9223372036854775808,1',
  '{"pk":1.5,"ts":1,"pkType":5}',
  '{"pk":1,"ts":1,"pkType":21}',
  '{"pk":1,"pkType":5}',
])('%s is no delete', (text) => expect(read(deletes(() => text))).rejects.toThrow('is not a key and a time'));

test.each([
  ['Obj\x01....', 'a manifest of storage v3'],
  ['VTXF....', 'a Vortex file of storage v3'],
  ['{"fieldID":100}', 'not a binlog'],
])('a file that starts with %j is told apart', (start, what) =>
  expect(read(Buffer.from(start))).rejects.toThrow(what),
);

const integers = (values: bigint[]) =>
  makeColumn(new Int64(), values.length, { values: BigInt64Array.from(values) });

test.each([
  [
    'integer',
    fc.integer({ min: -150, max: 150 }).map((n) => BigInt(n) << BigInt(8 * (n & 3) + 24)),
    integers,
  ],
  [
    'string',
    fc.string({ unit: fc.constantFrom('a', 'é', '\0', 'a long part of a key'), maxLength: 4 }),
    bytesColumn,
  ],
])('a set of %s keys deletes the rows that came before a delete up to the cut', (_name, key, column) => {
  const time = fc.bigInt(2n ** 60n, 2n ** 60n + 9n);
  const events = fc.array(fc.tuple(key, time), { maxLength: 300, size: 'max' });
  const columns = (pairs) => ({
    keys: column(pairs.map(([one]) => one)),
    times: integers(pairs.map(([, at]) => at)),
  });
  fc.assert(
    fc.property(events, events, time, (gone, rows, until) => {
      const [set, found] = [new DeleteSet(), []];
      set.add(columns(gone), until);
      const { keys, times } = columns(rows);
      set.forEachDeleted(keys, times, (row) => found.push(rows[row]));
      expect(found).toEqual(
        rows.filter(([one, at]) => gone.some(([other, when]) => one === other && at < when && when <= until)),
      );
    }),
    { numRuns: 25 },
  );
});

test('chunks go by the value of their IDs, and a field with fewer files lacks the earliest', () => {
  const insertLogs = ['1/100', '101/101', '1/9', '1/20', '101/21'].map((path) => ({ path }));
  const chunks = chunksOf({ insertLogs }).map((files) => [...files.values()].map(({ path }) => path).sort());
  expect(chunks).toEqual([['1/9'], ['1/20', '101/21'], ['1/100', '101/101']]);
});

test('raw Zstandard blocks, cut anywhere, give what the library gives, unless a byte has changed', async () => {
  const blocks = fc.array(fc.uint8Array({ minLength: 1, maxLength: 40 }), { minLength: 1, maxLength: 5 });
  await fc.assert(
    fc.asyncProperty(blocks, fc.nat(60), async (parts, cut) => {
      const content = Buffer.concat(parts);
      const word = (value: number) => Buffer.from(Uint32Array.of(value).buffer);
      const framed = parts.flatMap((part, index) => [
        word(8 * part.length + Number(index === parts.length - 1)).subarray(0, 3),
        part,
      ]);
      const checksum = word(Number(xxh64(content) & 0xffffffffn));
      const frame = Buffer.concat([
        Buffer.from('28b52ffda4', 'hex'),
        word(content.length),
        ...framed,
        checksum,
      ]);
      const inflate = () =>
        decompress('ZSTD', new Pieces([frame.subarray(0, cut), frame.subarray(cut)]), content.length);
      expect(await inflate()).toEqual(Buffer.from(zstd.decompress(frame)));
      frame[frame.length - 5] ^= 1;
      await expect(inflate()).rejects.toThrow('checksum');
    }),
    { numRuns: 40 },
  );
});
