import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { splitText } from '../../src/steps/chunk/split.js';
import { retryAfterMs } from '../../src/steps/http.js';
import { decompose } from '../../src/steps/pca/eigen.js';
import { PLAIN_KERNEL } from '../../src/steps/pca/kernel.js';
import { stack } from '../../src/steps/pca/matrix.js';
import { formatModel, parseModel } from '../../src/steps/pca/model.js';
import { openKernel } from '../../src/steps/pca/native-kernel.js';
import { projectionOf } from '../../src/steps/pca/rounding.js';

const dot = (one, other) => one.reduce((sum, value, at) => sum + value * other[at], 0);
const rowsOf = (item, columns: number, most: number) =>
  fc.array(fc.array(item, { minLength: columns, maxLength: columns }), { minLength: 1, maxLength: most });

describe('splitText', () => {
  const part = fc.constantFrom(
    'a',
    'word ',
    '. ',
    '\n',
    '\n\n',
    ' '.repeat(30),
    '猫',
    '。',
    '😀',
    'e\u0301',
    '👨‍👩‍👧',
    'x'.repeat(40),
  );
  const cases = fc
    .tuple(fc.array(part, { maxLength: 80, size: 'max' }), fc.integer({ min: 16, max: 60 }))
    .map(([parts, size]) => [parts.join(''), size] as const);
  const visible = (text: string) => text.replace(/\s/g, '');

  test('with no overlap, the pieces hold each character once', () => {
    fc.assert(
      fc.property(cases, ([text, size]) => visible(splitText(text, size, 0).join('')) === visible(text)),
      { numRuns: 500 },
    );
  });

  test('pieces fit, keep characters whole, and cover the text in order', () => {
    fc.assert(
      fc.property(cases, fc.integer({ min: 0, max: 8 }), ([text, size], overlap) => {
        const pieces = splitText(text, size, overlap);
        expect(
          pieces.filter((piece) => piece.length > size || !piece.isWellFormed() || !text.includes(piece)),
        ).toEqual([]);
        const rest = [...visible(pieces.join(''))].reduce(
          (left, character) => left.replace(new RegExp(`^[${character}]`, 'u'), ''),
          visible(text),
        );
        expect(rest).toBe('');
      }),
      { numRuns: 300 },
    );
  });

  test('it prefers a paragraph to a sentence, and overlaps by whole words', () => {
    expect(splitText('One two three four.\n\nFive. Six seven eight', 30, 0)).toEqual([
      'One two three four.',
      'Five. Six seven eight',
    ]);
    expect(splitText('one two three four five six seven', 20, 8)).toEqual([
      'one two three four',
      'four five six seven',
    ]);
  });
});

test('eigenvectors are orthonormal and fit their values, also repeated ones and zeros', async () => {
  const matrices = fc
    .integer({ min: 1, max: 12 })
    .chain((size) => rowsOf(fc.integer({ min: -2, max: 2 }), size, 14));
  await fc.assert(
    fc.asyncProperty(matrices, fc.constantFrom(1, 1e-150, 1e150), async (data, scale) => {
      const columns = data[0].map((_, at) => data.map((row) => row[at]));
      const matrix = columns.map((one) => columns.map((other) => dot(one, other)));
      const spectrum = await decompose(
        Float64Array.from(matrix.flat(), (value) => value * scale),
        matrix.length,
        () => undefined,
      );
      const vectors = await spectrum.vectors(matrix.length);
      const errors = vectors.flatMap((vector, place) => [
        ...matrix.map((row, at) => dot(row, vector) - (spectrum.values[place] / scale) * vector[at]),
        ...vectors.map((other, at) => dot(vector, other) - Number(at === place)),
      ]);
      expect(Math.max(...errors.map(Math.abs))).toBeLessThan(1e-11);
      expect([...spectrum.values]).toEqual([...spectrum.values].sort((one, other) => other - one));
    }),
  );
});

test.each<[string, (place: number) => number, number]>([
  ['fall off', (place) => 1 / (place + 1), 12],
  ['fall off fast', (place) => 0.5 ** place, 5],
  ['are nearly equal', (place) => 1 - place / 1000, 3],
  ['come in equal threes', (place) => 0.1 ** Math.floor(place / 3), 4],
  ['are zero but for three', (place) => Math.max(0, 3 - place), 10],
])(
  'either kernel finds the first eigenvectors of a large matrix whose values %s',
  async (_, valueAt, count) => {
    const places = [...Array(203).keys()];
    // The rows of the sine transform, which are orthonormal.
    const turn = places.map((row) =>
      places.map((at) => Math.sin((Math.PI * (row + 1) * (at + 1)) / 204) / Math.sqrt(102)),
    );
    const scaled = turn.map((row) => row.map((item, at) => item * valueAt((at + 100) % 203)));
    const matrix = scaled.map((one) => turn.map((other) => dot(one, other)));
    // A covariance has far larger sums above its diagonal.
    const lower = matrix.flatMap((row, place) => row.map((item, at) => (at > place ? 1e9 : item)));
    for (const kernel of [PLAIN_KERNEL, await openKernel()]) {
      const spectrum = await decompose(Float64Array.from(lower), 203, () => undefined, kernel);
      const vectors = await spectrum.vectors(count);
      const errors = vectors.flatMap((vector, place) => [
        ...matrix.map((row, at) => dot(row, vector) - valueAt(place) * vector[at]),
        ...vectors.map((other, at) => dot(vector, other) - Number(at === place)),
      ]);
      errors.push(...places.map((place) => spectrum.values[place] - valueAt(place)));
      expect(vectors).toHaveLength(count);
      expect(Math.max(...errors.map(Math.abs))).toBeLessThan(1e-13);
      await kernel.close();
    }
  },
);

test('the largest eigenvalue is found in rows that the last ones have no link to', async () => {
  const matrix = Float64Array.from({ length: 400 }, (_, at) => (at % 21 === 0 ? 20 - at / 21 : 0));
  const [vector] = await (await decompose(matrix, 20, () => undefined)).vectors(1);
  expect([...vector.map(Math.abs)]).toEqual([1, ...Array<number>(19).fill(0)]);
});

test('a projection has the same float64 bits by either kernel, alone or in a batch', async () => {
  const [kernel, columns] = [await openKernel(), 300];
  expect(kernel).not.toBe(PLAIN_KERNEL);
  await fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 1e6 }),
      fc.constantFrom(1, 1e-12, 1e12),
      async (seed, scale) => {
        const row = (number: number, size = 1) =>
          Array.from({ length: columns }, (_, at) => size * Math.sin(seed * (at + 1) * (number + 0.5)));
        const { mean, components } = projectionOf({
          mean: row(0, scale),
          components: [1, 2, 3, 4, 5].map((number) => row(number)),
        });
        const vectors = [6, 7, 8].map((number) => Float32Array.from(row(number, scale)));
        const together = await kernel.project(stack(vectors, columns), mean, components);
        expect(await PLAIN_KERNEL.project(stack(vectors, columns), mean, components)).toEqual(together);
        expect(await kernel.project(stack(vectors.slice(2), columns), mean, components)).toEqual(
          together.slice(10),
        );
        const exact = dot(
          row(1),
          Array.from(vectors[0], (value, at) => value - mean[at]),
        );
        expect(Math.abs(together[0] - exact) / scale / columns).toBeLessThan(1e-7);
      },
    ),
    { numRuns: 30 },
  );
  await kernel.close();
});

test('the native kernel takes calls of several kinds at once, and closes after them', async () => {
  const [kernel, zero] = [await openKernel(), new Float64Array(2)];
  const row = { values: Float64Array.of(3, 4), rows: 1, columns: 2 };
  const [products, { sums }, projected] = await Promise.all([
    kernel.products(row, row),
    kernel.gram(row, zero, false),
    kernel.project(row, zero, row),
    kernel.close(),
  ]);
  expect([...products, ...sums, ...projected]).toEqual([25, 3, 4, 25]);
});

describe('the PCA model file', () => {
  test('gives back every bit', () => {
    const number = fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0);
    fc.assert(
      fc.property(rowsOf(number, 3, 4), (components) => {
        const model = { mean: components[0], components };
        expect(parseModel(formatModel(model), 'm.json')).toEqual({
          format: 'vecferry-pca',
          version: 1,
          ...model,
        });
      }),
    );
  });

  test.each([
    ['{"version": 2, "mean": [0], "components": [[1]]}', 'has version 2, and this vecferry reads version 1'],
    ['{"mean": [0, 0], "components": [[1, 0], [1]]}', 'component 1 is not a list of 2 numbers'],
    ['{"mean": [null], "components": [[1]]}', 'it needs "mean"'],
    ['null', 'it needs "mean"'],
  ])('refuses %s', (text, message) => {
    expect(() => parseModel(Buffer.from(text), 'm.json')).toThrow(message);
  });
});

test('Retry-After may be seconds, milliseconds or a date', () => {
  const waitFor = (headers) => retryAfterMs(new Headers(headers));
  expect(
    [
      { 'retry-after': '1.5' },
      { 'retry-after': '9', 'retry-after-ms': '20' },
      { 'retry-after': 'soon' },
      {},
    ].map(waitFor),
  ).toEqual([1500, 20, undefined, undefined]);
  expect(waitFor({ 'retry-after': new Date(Date.now() + 3_600_000).toUTCString() })! / 3_600_000).toBeCloseTo(
    1,
    1,
  );
});
