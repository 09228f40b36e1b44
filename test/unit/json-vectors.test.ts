import fc from 'fast-check';
import { expect, test } from 'vitest';
import { bytesColumn } from '../../src/core/columnar/column.js';
import { parseJsonVectors, parseVectorList } from '../../src/formats/json/vectors.js';
import { parseTypeText } from '../../src/formats/values/type-text.js';
import { fixed, float32, valuesOf } from '../support/columns.js';

test('the quick parser of vectors agrees with JSON.parse, or leaves the row to it', () => {
  const halfway = float32.map((value) => value * (1 + 2 ** -24));
  const binade = fc
    .tuple(fc.nat(2 ** 23), fc.integer({ min: -60, max: 20 }))
    .map(([n, power]) => (2 ** 23 + n + 0.5) * 2 ** power);
  const number = fc.oneof(
    fc.oneof(float32, halfway, binade, fc.double()).map(String),
    fc.stringMatching(/^-?(0|[1-9]\d{0,25})(\.\d{1,30})?([eE][+-]?\d{1,2})?$/),
    fc.string({ unit: fc.constantFrom(...'01.-+eE ,]'), maxLength: 5 }),
  );
  let quick = 0;
  fc.assert(
    fc.property(fixed(number, 2), fc.constantFrom(',', ', '), (numbers, comma) => {
      const json = `[${numbers.join(comma)}]`;
      const { vectors, left } = parseJsonVectors(
        bytesColumn([json, '9']),
        parseTypeText('c', 'float32[2]')!.type,
        2,
      );
      if (!left.includes(0)) {
        quick++;
        expect(valuesOf(vectors)[0]).toEqual(JSON.parse(json).map(Math.fround));
      }
    }),
    { numRuns: 5000 },
  );
  expect(quick).toBeGreaterThan(1000);
});

test('a list of vectors is read as JSON.parse reads it, whatever their lengths, with NaN for null', () => {
  const vector = fc.array(fc.option(float32, { freq: 20 }), { minLength: 2, maxLength: 3 });
  fc.assert(
    fc.property(fc.array(vector), (given) => {
      const json = JSON.stringify(given);
      const { vectors, end } = parseVectorList(Buffer.from(`{"a":${json},"b":[[1]]}`), 5);
      const expected = JSON.parse(json).map((items) => Float32Array.from(items, (item) => item ?? NaN));
      expect([vectors, end]).toEqual([expected, 5 + json.length]);
    }),
  );
});
