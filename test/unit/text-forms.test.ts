import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as arrow from '../../src/core/arrow.js';
import {
  canonicalJson,
  objectMembers,
  objectText,
  parseExact,
  stringifyExact,
} from '../../src/formats/json/exact.js';
import { floatText, scalarTextReader } from '../../src/formats/values/scalar-text.js';
import { int64, item } from '../support/columns.js';

const textOf = (type, data) => scalarTextReader(item(type), arrow.makeData({ type, data, length: 1 }))!(0);

test('a timestamp reads as Date writes it, over all of its range', () => {
  fc.assert(
    fc.property(fc.date({ noInvalidDate: true }), (date) => {
      const ticks = BigInt64Array.of(BigInt(date.getTime()));
      expect(textOf(new arrow.TimestampMillisecond('UTC'), ticks)).toBe(date.toISOString());
    }),
  );
});

test('nanoseconds can be read back to the tick, and sort as times do', () => {
  fc.assert(
    fc.property(int64, int64, (a, b) => {
      const [first, second] = [a, b].map((ticks) =>
        textOf(new arrow.TimestampNanosecond(), BigInt64Array.of(ticks)),
      );
      const [seconds, fraction] = first.split('.');
      expect(BigInt(Date.parse(`${seconds}Z`)) * 10n ** 6n + BigInt(fraction)).toBe(a);
      expect(first < second).toBe(a < b);
    }),
  );
});

test('a decimal keeps its digits and its scale', () => {
  fc.assert(
    fc.property(fc.bigInt(1n - 10n ** 38n, 10n ** 38n - 1n), fc.nat(38), (unscaled, scale) => {
      const words = new Uint32Array(BigInt64Array.of(unscaled, unscaled >> 64n).buffer);
      const [whole, fraction = ''] = textOf(new arrow.Decimal(scale, 38, 128), words).split('.');
      expect([BigInt(whole + fraction), fraction.length]).toEqual([unscaled, scale]);
    }),
  );
});

test('a float reads back to the same bits, and never looks like an integer', () => {
  fc.assert(
    fc.property(fc.double(), (value) => {
      expect(Number(floatText(value))).toBe(value);
      expect(floatText(value)).not.toMatch(/^-?\d+$/);
    }),
  );
});

test('64-bit integers pass through JSON with every digit', () => {
  fc.assert(
    fc.property(int64, (value) => {
      const text = `{"n":[${value}]}`;
      expect(stringifyExact(parseExact(text))).toBe(text);
      expect(objectText(objectMembers(text))).toBe(text);
    }),
  );
});

test('the exact parser takes what JSON.parse takes, and gives the same', () => {
  const damage = fc.constantFrom('', ...'",:[]{}\\ \n0-.eN');
  const outcome = (parse, text) => {
    try {
      return JSON.stringify(parse(text), (_name, value) =>
        typeof value === 'bigint' ? Number(value) : value,
      );
    } catch (error) {
      return error.name;
    }
  };
  fc.assert(
    fc.property(fc.json({ stringUnit: 'binary' }), fc.nat(), fc.nat(1), damage, (json, place, cut, put) => {
      const at = place % (json.length + 1);
      const text = json.slice(0, at) + put + json.slice(at + cut);
      expect(outcome(parseExact, text)).toBe(outcome(JSON.parse, text));
    }),
    { numRuns: 1000 },
  );
});

test('canonical JSON keeps the value and ignores the layout', () => {
  fc.assert(
    fc.property(fc.json({ stringUnit: 'binary' }), (text) => {
      const value = JSON.parse(text);
      expect(JSON.parse(canonicalJson(text))).toEqual(value);
      expect(canonicalJson(JSON.stringify(value, null, 2))).toBe(canonicalJson(text));
    }),
  );
});

test.for([
  ['{"a":1.0,"b":"\\u00e9"}', '{ "b": "é", "a": 1e0 }', true],
  ['[9007199254740993]', '[9007199254740992]', false],
  ['[0.10000000000000000001]', '[0.1]', false],
  ['[1]', '["1"]', false],
  ['{"a":null}', '{}', false],
  ['{"a":1,"a":2}', '{"a":2}', false],
  ['{"a":[1],"a":[1]}', '{"a":[1]}', true],
  ['{"__proto__":{"x":1}}', '{"__proto__":{"x":2}}', false],
  ['{"__proto__":1}', '{}', false],
] as const)('%s and %s are the same: %s', ([a, b, same]) => {
  expect(canonicalJson(a) === canonicalJson(b)).toBe(same);
});

test.for([
  '{"__proto__":{"x":1},"b":{"__proto__":2}}',
  '{"isLosslessNumber":true,"value":"1","toJSON":1}',
  '{"a":1.50,"b":-0,"c":1E400}',
])('the members of %s are kept as they are', (text) => {
  expect(objectText(objectMembers(text))).toBe(text);
});
