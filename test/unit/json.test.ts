import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DocumentSplitter } from '../../src/formats/json/document.js';
import { LineSplitter } from '../../src/formats/json/lines.js';
import { canonicalJson } from '../../src/formats/json/exact.js';
import { isJsonValue } from '../../src/formats/json/scan.js';
import { isValidJson } from '../../src/formats/json/split.js';
import { readJson, splitInPieces } from '../support/text-files.js';

const FILE = { display: 'a.json' } as never;
const objects = fc.array(fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 2 }), { maxKeys: 3 }), {
  maxLength: 5,
});

test('the scanner takes what JSON.parse takes, and nothing else', () => {
  const damage = fc.constantFrom('', ...'",:[]{}\\ \n\t0-.eEu+\0');
  fc.assert(
    fc.property(fc.json({ stringUnit: 'binary' }), fc.nat(), fc.nat(1), damage, (json, place, cut, put) => {
      const at = place % (json.length + 1);
      const text = json.slice(0, at) + put + json.slice(at + cut);
      expect(isJsonValue(text)).toBe(isValidJson(text));
    }),
    { numRuns: 3000 },
  );
});

test('every layout gives the same rows, wherever the text is cut', () => {
  fc.assert(
    fc.property(objects, fc.array(fc.nat()), (rows, cuts) => {
      const wrapped = { took: 12345, hits: { rows: [true], hits: rows, more: null }, last: 1.5e-7 };
      const layouts = [
        [new LineSplitter(FILE), rows.map((row) => JSON.stringify(row)).join('\r\n')],
        [new DocumentSplitter(FILE, undefined), JSON.stringify(rows, null, 1).replaceAll('\n', '\r\n')],
        [new DocumentSplitter(FILE, undefined), rows.map((row) => JSON.stringify(row, null, 1)).join('\n')],
        [new DocumentSplitter(FILE, { path: ['hits', 'hits'] }), JSON.stringify(wrapped)],
      ] as const;
      for (const [splitter, text] of layouts) {
        const found = splitInPieces(splitter, text, cuts);
        expect(found.map((row) => JSON.stringify(JSON.parse(row.text)))).toEqual(
          rows.map((row) => JSON.stringify(row)),
        );
        const lines = text.split(/\r?\n/);
        found.forEach((row) => expect(lines[row.line - 1]).toContain(row.text.split(/\r?\n/)[0]));
      }
    }),
  );
});

test('an array that is cut anywhere is refused', async () => {
  const text = '[{"a": [1.5e3, true, null], "b": "x\\u00e9\\n"},\n {"a": -1}]';
  for (let end = 1; end < text.length; end++) {
    await expect(readJson(text.slice(0, end))).rejects.toThrow(/^invalid: a.json is cut off/);
  }
});

test('whatever type is inferred, every value comes back as it was', async () => {
  const number = fc.oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
    fc.bigInt(-(10n ** 21n), 10n ** 21n).map(String),
    fc.integer().map(String),
    fc
      .tuple(fc.nat(99), fc.bigInt(10n ** 20n, 10n ** 25n))
      .map(([whole, fraction]) => `${whole}.${fraction}1`),
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      number,
      fc.constantFrom('null', 'true', '"a"', '"1"'),
      tie('list'),
      tie('object'),
    ),
    list: fc.array(tie('value'), { maxLength: 2 }).map((items) => `[${items}]`),
    object: fc
      .dictionary(fc.constantFrom('a', 'b'), tie('value'))
      .map((members) => `{${Object.entries(members).map(([name, text]) => `"${name}":${text}`)}}`),
  }));
  await fc.assert(
    fc.asyncProperty(fc.array(value, { minLength: 1, maxLength: 3 }), async (values) => {
      const lines = values.map((text) => `{"v":${text}}`);
      const { types, rows } = await readJson(lines.join('\n'), {}, 'a.jsonl');
      const bare = rows.map((row) => (types.v.startsWith('decimal') ? row.replace(/:"(.*)"/, ':$1') : row));
      expect(bare.map(canonicalJson)).toEqual(lines.map(canonicalJson));
    }),
    { numRuns: 1500 },
  );
});

test.for([
  ['int64', '9999999999999999', 'null'],
  ['uint64', '18446744073709551615', '1'],
  ['float64', '1', '0.5', 'NaN', '"-Infinity"'],
  ['string', '"NaN"', '"007"'],
  ['list<float64>', '[1, 2]', '[]', '[0.1, -2e-7]'],
  ['list<string>', '["a", null]'],
  ['struct<a: int64, b: list<float64>>', '{"a": 1, "b": null}', '{"b": [0.5], "a": 2}'],
  ['json', '{"a": null}', '{}'],
  ['json', '{"a": 1}', '{"a": "1"}'],
  ['json', '{"a": 1, "a": 2}'],
  ['json', '1', '"1"'],
  ['json', '[0.5]', '[9007199254740993]'],
  ['json', '[-1]', '[18446744073709551615]'],
  ['json', '1e999'],
])('%s is the type of %s, %s', async ([type, ...values]) => {
  const { types, bad } = await readJson(values.map((value) => `{"id": 1, "v": ${value}}\n`).join(''));
  expect([types.v, bad]).toEqual([type, []]);
});

test.for([
  ['a.json', '{"a":1}\n\n{"a":2}', {}],
  ['a.jsonl', '[{"a":1},\n{"a":2}]', {}],
  ['a.jsonl', '{\n  "a": 1\n}\n{\n  "a": 2\n}\n', {}],
  ['a.jsonl', '{"a":1}{"a":2}', {}],
  ['a.jsonl', '\ufeff{"a":1}\r\ufeff{"a":2}\r', {}],
  ['a.json', '{"rows": [\n{"a":1},\n{"a":2}\n]}', {}],
  ['a.json', '{"n": 2, "data": [{"a":1}, {"a":2}]}', { rows: 'data' }],
] as const)('%s holding %j gives its two rows', async ([name, text, options]) => {
  expect((await readJson(text, options, name)).rows).toEqual(['{"a":1}', '{"a":2}']);
});

test.for([
  ['a.json', '{"a":1}', {}],
  ['a.jsonl', '{"chat":[{"a":1}]}', {}],
  ['a.json', '{"chat":[{"a":1}]}\n{"chat":[{"a":2}]}', {}],
  ['a.json', '{"id":1,"chat":[{"a":1}]}', { rows: '.' }],
] as const)('in %s, each line of %j is a row', async ([name, text, options]) => {
  expect((await readJson(text, options, name)).rows).toEqual(text.split('\n'));
});

test('a line that cannot be read is a bad row, the first one too', async () => {
  const deep = `{"a":${'['.repeat(5000)}}`;
  const lines = ['{"a":1,', '{"a":2}', '[3]', '{"a":4,"a":5}', deep, '{"a":"x"} y', '{"a":6}'];
  const { rows, bad } = await readJson(lines.join('\n'));
  expect(rows).toEqual(['{"a":2}', '{"a":6}']);
  expect(bad.map(({ reason }) => reason)).toEqual([
    'a.json:1: not valid JSON at character 8: it ends too early',
    'a.json:3: a row must be an object, and this is "[3]"',
    'a.json:4: the key "a" occurs twice',
    expect.stringMatching(/^a.json:5: .* more than 1000 levels/),
    expect.stringMatching(/^a.json:6: .*"y" is not expected/),
  ]);
  expect(bad.map(({ text }) => text)).toEqual([0, 2, 3, 4, 5].map((line) => lines[line]));
});

test.for([
  ['{"a":1}\n{"a":[0.5,0.', 'is cut off: it ends inside the row in line 2'],
  ['[{"a":1},\n{"a":2},\n]', 'a.json:3 is not valid JSON.*remove the comma'],
  ['{"data":[{"a":1}],"n":1}', 'set source.rows to data'],
  ['{"n":1,"data":[{"a":1}]}', 'set source.rows to data'],
  ['[[1,2],[3,4]]', 'a row must be an object'],
  ['id,name\n1,a\n', 'a.json:1 is not valid JSON'],
  ['[]', 'source.types'],
  [Array.from({ length: 10_001 }, (_, key) => `{"k${key}":1}`).join('\n'), 'a.json:10001 .* above 10000'],
])('file %# is refused', async ([text, message]) => {
  await expect(readJson(text)).rejects.toThrow(new RegExp(`^invalid: .*${message}`));
});
