import fc from 'fast-check';
import { expect, test } from 'vitest';
import { castFromImport } from '../../connectors/milvus/files/forms.js';
import { readMjson } from '../../connectors/milvus/files/mjson-reader.js';
import { parseType } from '../../connectors/milvus/schema/field-type.js';
import { Field, List, Uint8, vectorFromArray } from '../../src/core/arrow.js';
import { VecferryError } from '../../src/core/errors.js';
import { rowJsonReader } from '../../src/formats/json/write.js';
import { TextBuffer } from '../../src/formats/text/text-buffer.js';
import { shortestFloat32 } from '../../src/formats/values/short-floats.js';
import { dataFile } from '../support/text-files.js';

const TYPES = {
  id: 'int64',
  title: 'varchar(9)',
  doc: 'json',
  vector: 'float_vector(2)',
  half: 'float16_vector(2)',
  sparse: 'sparse_float_vector',
};

/** Each row as JSON text, or the reason why it is bad. */
async function read(content: string | Buffer, isDynamic = true, more = {}) {
  const fields = Object.entries(TYPES).map(([name, type]) => ({ name, ...parseType(type), ...more[name] }));
  const rows: string[] = [];
  for await (const { batch, badRows } of readMjson(dataFile('a.json', content), {
    name: 'c',
    fields,
    isDynamic,
  })) {
    const readRow = rowJsonReader(batch);
    rows.push(...Array.from({ length: batch.numRows }, (_, row) => badRows.get(row)?.reason ?? readRow(row)));
  }
  return rows;
}

const ROW = String.raw`{"id": 9007199254740993, "title": "é\n", "doc": "[1]", "vector": [0.5, 1e0], "half": "ADwAwA==",
  "sparse": {"7": 0.5}, "color": null, "$meta": {"n": 9007199254740993}}`;

test('members go to their fields, in any form that Milvus or Spark has, and the rest to $meta', async () => {
  const stored =
    String.raw`{"id":9007199254740993,"title":"é\n","doc":[1],"vector":[0.5,1.0],"half":[1.0,-2.0],` +
    '"sparse":{"indices":[7],"values":[0.5]},"$meta":{"n":9007199254740993,"color":null}}';
  for (const text of [`{"rows": [${ROW}]}`, `[${ROW}]`, ROW.replace('\n', '')]) {
    expect(await read(text)).toEqual([stored]);
  }
});

test.each([
  ['{"x": 1, "$meta": {"x": 8}}', 'the key "x" is both in the row and in its $meta'],
  ['{"$meta": [1]}', '$meta is not a JSON object'],
  ['{"id": 1, "id": 2}', 'the key "id" occurs twice'],
  ['{"id": 9223372036854775808}', 'int64'],
  ['{"vector": [1]}', '1 items'],
  ['{"vector": [1e39, 0]}', 'float32'],
  ['{"half": "AAAA"}', '3 bytes'],
  ['{"sparse": {"4294967296": 1}}', 'uint32'],
  ['{"titel": "a"}', 'c has no field "titel" and no dynamic field; did you mean "title"?', false],
  ['{"id": 1}', 'Milvus fills c.id itself', true, { id: { autoId: true } }],
])('%s is a bad row, named by its line', async (row, reason, isDynamic?, more?) => {
  const [found] = await read(`{"rows": [\n${row}]}`, isDynamic, more);
  expect([found.slice(0, 9), found]).toEqual(['a.json:2:', expect.stringContaining(reason)]);
});

test('a damaged file gives rows, bad rows or an error that names it, and one that is cut short never passes', async () => {
  const whole = Buffer.from(`{"rows": [${ROW},\n${ROW}]}`);
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('",:[]{}\\-.e0')));
  const named = (error) => {
    expect(error).toBeInstanceOf(VecferryError);
    expect(error.message).toContain('a.json');
  };
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(fc.nat(whole.length - 1), byte), { maxLength: 3 }), async (edits) => {
      const bytes = Buffer.from(whole);
      edits.forEach(([at, value]) => (bytes[at] = value));
      const rows = await read(bytes).catch(named);
      if (rows?.length === 2 && rows.every((row) => row.startsWith('{'))) {
        const [given] = Object.values(JSON.parse(bytes.toString()));
        const idOf = (row) => Number(row.id ?? NaN);
        expect(rows.map((row) => idOf(JSON.parse(row)))).toEqual(given.map(idOf));
      }
    }),
    { numRuns: 600 },
  );
  for (let length = 1; length < whole.length; length += 3) {
    expect(
      (await read(whole.subarray(0, length)).catch(named))?.filter((row) => row.startsWith('{')) ?? [],
    ).toEqual([]);
  }
});

test('floats that are written as bytes come back, in no more digits than the slow way takes', () => {
  const digits = (value: number) =>
    Math.abs(value)
      .toExponential()
      .replace(/\.|e.*/g, '').length;
  fc.assert(
    fc.property(fc.uint32Array({ minLength: 200, maxLength: 200 }), (bits) => {
      const values = new Float32Array(bits.buffer).filter(Number.isFinite);
      const text = new TextBuffer(0);
      text.addFloats(values, 0, values.length);
      const read = JSON.parse(`[${text.bytes()}]`);
      expect(Float32Array.from(read)).toEqual(values);
      expect(read.filter((value, index) => digits(value) > digits(shortestFloat32(values[index])))).toEqual(
        [],
      );
    }),
  );
});

test('digits that only a detour through float64 would round right are not used', () => {
  expect(shortestFloat32(Math.fround(7.038531e-26))).toBe(7.0385313e-26);
});

test('half floats that a file gives as lists of bytes must have each byte', () => {
  const from = new Field('half', new List(new Field('item', new Uint8(), true)), true);
  const lists = [[0, 60, 0, 192], null, [0, 60, null, 192], [0, 60], [0, 192, 0, 60]];
  const refused = new Map();
  const refuse = (row, reason) => refused.has(row) || refused.set(row, reason);
  const data = castFromImport(from, parseType(TYPES.half)).apply(
    vectorFromArray(lists, from.type).data[0],
    refuse,
  );
  expect(Object.fromEntries(refused)).toEqual({
    2: expect.stringContaining('null, which a vector cannot hold'),
    3: expect.stringContaining('2 bytes'),
  });
  const halves = [...data.children[0].values];
  expect([halves.slice(0, 2), data.getValid(1), halves.slice(8)]).toEqual([
    [0x3c00, 0xc000],
    false,
    [0xc000, 0x3c00],
  ]);
});
