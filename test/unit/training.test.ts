import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import sharp from 'sharp';
import { expect, test } from 'vitest';
import { PackedFiles } from '../../connectors/images/packed-files.js';
import { rankOf } from '../../connectors/training/examine.js';
import { formatOf } from '../../connectors/training/formats/index.js';
import { Inline, jsonWriter } from '../../connectors/training/formats/inline-json.js';
import { parseTemplate, render } from '../../connectors/training/template.js';
import { TextNumbers } from '../../src/core/collections/text-numbers.js';
import { hasPlainEnd } from '../../src/formats/image/jpeg-end.js';
import { checkWhole, openImage, orFault } from '../../src/formats/image/read.js';
import { check } from '../../src/index.js';
import { epochOrder, rankRange } from '../../src/loader/order.js';
import { BatchSizer } from '../../src/steps/batch-sizer.js';
import { isPublic } from '../../src/steps/fetch/public-only.js';
import { folder, vecferry } from '../support/command.js';

test('TextNumbers numbers texts as a Map does', () => {
  const [numbers, model] = [new TextNumbers(), new Map<string, number>()];
  for (const text of fc.sample(fc.nat(6000).map(String), 10_000)) {
    expect(numbers.find(text)).toBe(model.get(text) ?? -1);
    model.set(text, model.get(text) ?? model.size);
    expect(numbers.add(text)).toBe(model.get(text));
  }
});

test('PackedFiles gives back every file, across its pages', () => {
  const text = fc.string({ unit: 'binary', minLength: 1 });
  const parts = fc.record({
    relative: text,
    size: fc.maxSafeNat(),
    version: text,
    stamp: fc.option(text, { nil: undefined }),
  });
  const files = fc.sample(parts, 9000).map((file) => ({ ...file, path: `/照片/${file.relative}` }));
  const packed = new PackedFiles(files);
  expect(Array.from(packed, (_, place) => packed.at(place))).toEqual(files);
});

test('ranks share every row once, and with dropLast get as many whole batches each', () => {
  const blocks = fc.array(fc.integer({ min: 1, max: 9 }), { maxLength: 30 });
  const small = fc.integer({ min: 1, max: 7 });
  fc.assert(
    fc.property(
      blocks,
      fc.boolean(),
      small,
      small,
      fc.nat(),
      (lengths, hasBlocks, worldSize, batchSize, seed) => {
        const rows = lengths.reduce((sum, length) => sum + length, 0);
        const order = epochOrder(rows, hasBlocks ? lengths : undefined, { shuffle: true, seed }, 3);
        const shares = (dropLast: boolean) =>
          Array.from({ length: worldSize }, (_, rank) => [
            ...order.subarray(...rankRange(rows, { rank, worldSize, batchSize, dropLast })),
          ]);
        expect(
          shares(false)
            .flat()
            .sort((a, b) => a - b),
        ).toEqual([...Array(rows).keys()]);
        const whole = batchSize * Math.floor(rows / worldSize / batchSize);
        expect(shares(true).map(({ length }) => length)).toEqual(Array(worldSize).fill(whole));
        expect(new Set(shares(true).flat()).size).toBe(whole * worldSize);
      },
    ),
  );
});

test("a key's rank, on which released splits depend, is XXH64's", () => {
  // The published digest of no bytes, with the seed 0.
  expect(rankOf('', 0n)).toBe(Number(0xef46db3751d8e999n >> 11n) / 2 ** 53);
});

const text = fc.string({ unit: 'binary' }).filter((one) => !one.includes('<'));
const samples = fc.array(
  fc.record({ id: text, prompt: text, response: text, image: fc.option(fc.uint8Array({ maxLength: 700 })) }),
  { minLength: 1, maxLength: 5 },
);

test.each([
  ['alpaca', 'file'],
  ['alpaca', 'hex'],
  ['sharegpt', 'base64'],
  ['openai', 'base64'],
  ['llava', 'file'],
  ['webdataset', 'file'],
  ['huggingface', 'file'],
] as const)('%s with %s reads back what it wrote, in no more bytes than it said', async (name, encoding) => {
  const layout = { format: name, image_encoding: encoding, key: [], images: ['image'], adds_tokens: true };
  const property = fc.asyncProperty(samples, async (rows) => {
    const [format, pieces, wanted] = [await formatOf(layout), [] as Uint8Array[], []];
    const encoder = format.openEncoder(async (bytes) => void pieces.push(Buffer.from(bytes)));
    for (const [row, { id, prompt, response, image }] of rows.entries()) {
      const pictures = image ? [format.hasImageFiles ? 'images/a.png' : Buffer.from(image)] : [];
      const sample = {
        key: [id],
        split: 'train',
        prompt,
        response,
        pictures,
        slots: [image ? 'png 1x1' : 'absent'],
      };
      wanted.push({ ...sample, row, number: row, span: await encoder.add(sample, row) });
    }
    await encoder.end();
    const bytes = Buffer.concat(pieces);
    const read = async (start: number, end: number) => bytes.subarray(start, end);
    const reader = await format.openReader({ display: 'shard', size: bytes.length, read });
    const expected = wanted.map(({ prompt, response, pictures }) => ({ prompt, response, pictures }));
    expect(await reader.read(wanted.toReversed())).toMatchObject(expected.toReversed());
    const footer = name === 'huggingface' ? 4096 : 0;
    expect(bytes.length).toBeLessThanOrEqual(
      wanted.reduce((sum, sample) => sum + format.estimateBytes(sample), footer),
    );
  });
  await fc.assert(property, { numRuns: 30 });
});

test('JSON with images in it is what JSON.stringify gives', () => {
  const jsonBytes = jsonWriter();
  const encodings = fc.constantFrom('hex' as const, 'base64' as const);
  fc.assert(
    fc.property(fc.jsonValue(), fc.uint8Array({ size: 'medium' }), encodings, (value, given, encoding) => {
      const bytes = Buffer.from(given).subarray(1);
      const expected = JSON.stringify({ value, images: [`data:${bytes.toString(encoding)}`] });
      const row = { value, none: undefined, images: [new Inline(bytes, encoding, 'data:')] };
      expect(String(jsonBytes('[', row, ']'))).toBe(`[${expected}]`);
    }),
  );
});

test('templates', () => {
  const template = parseTemplate('{{"a": {a b}}} <image>|<image> <{c}>')!;
  expect(
    render(
      template,
      (name) => `[{${name}}]`,
      (place) => place === 1,
    ),
  ).toBe('{"a": [{a b}]} |<image> <[{c}]>');
  expect(['{open', 'close}', '{}', '{a{b}}'].map(parseTemplate)).toEqual(Array(4).fill(undefined));
});

test.each([
  [{ format: 'llava', images: ['a', 'b'] }, 'target.images names 2 columns, and a row of llava takes 1'],
  [{ format: 'openai', image_encoding: 'hex' }, 'target.image_encoding cannot be hex in the format openai'],
  [{ prompt: '<image>', images: ['a', 'b'] }, 'target.prompt has 1 <image>, and images names 2'],
  [{ response: '<image>' }, 'target.response has an <image>'],
  [{ prompt: { text: null } }, 'target.prompt must be a template in quotes'],
  [{ validation: 10 }, 'target.validation must be a share below 1'],
])('check refuses %j', async (options, message) => {
  const target = { uri: 'training:set', format: 'alpaca', prompt: '{text}', ...options };
  await expect(check({ source: 'a.lance', target }, { cwd: folder })).rejects.toThrow(message);
});

test("init takes a template from --set, and keeps a join's secrets out of the file", async () => {
  const steps = [
    'mysql://app:hunter2@db/shop/a',
    { uri: 's3://lake/b.lance', s3: { access_key_id: 'hunter2' } },
  ].map((right) => ({ join: { with: right, match: 'sku' } }));
  const settings = ['target.format=alpaca', 'target.prompt={text}: {n}', `steps=${JSON.stringify(steps)}`];
  const { stderr } = await vecferry(
    'init',
    'a.lance',
    'training:set',
    ...settings.flatMap((one) => ['--set', one]),
  );
  expect(stderr).toBe('');
  const text = readFileSync(join(folder, 'job.yaml'), 'utf8');
  expect(text).toContain('prompt: "{text}: {n}"');
  expect(text).toContain('${JOIN_WITH_PASSWORD}');
  expect(text).not.toContain('hunter2');
});

test('only a whole JPEG has a plain end', async () => {
  const noise = { type: 'gaussian', mean: 128, sigma: 60 } as const;
  for (const progressive of [false, true]) {
    const picture = sharp({ create: { width: 48, height: 48, channels: 3, background: 'grey', noise } });
    const whole = await picture.jpeg({ progressive }).toBuffer();
    expect(hasPlainEnd(whole)).toBe(true);
    expect([...whole.keys()].filter((length) => hasPlainEnd(whole.subarray(0, length)))).toEqual([]);
    expect(
      hasPlainEnd(Buffer.concat([whole.subarray(0, -12), Buffer.of(0, 0xff, 0x42), whole.subarray(-9)])),
    ).toBe(false);
  }
});

test("an image's verdict and reason are the same among others as alone", async () => {
  const stripes = Buffer.from(Array.from({ length: 64 * 64 * 3 }, (_, place) => place * 37));
  const picture = () => sharp(stripes, { raw: { width: 64, height: 64, channels: 3 } });
  const [whole, png] = [await picture().jpeg().toBuffer(), await picture().png().toBuffer()];
  const tables = whole.indexOf(Buffer.of(0xff, 0xc0));
  const files = [
    whole,
    Buffer.concat([whole.subarray(0, tables), Buffer.of(1, 2, 3), whole.subarray(tables)]),
    Buffer.concat([whole.subarray(0, -400), Buffer.of(0xff, 0xd9)]),
    png.subarray(0, -100),
  ];
  const judge = (file: Buffer) =>
    orFault(async (isAlone) => checkWhole(await openImage(file, Infinity), true, isAlone)).then(
      (fault) => fault?.message ?? 'whole',
    );
  const verdicts = [];
  for (const file of files) {
    verdicts.push(await judge(file));
  }
  expect(verdicts).toEqual([
    'whole',
    'whole',
    expect.stringContaining('premature end'),
    expect.stringContaining('png'),
  ]);
  const many = <Item>(items: Item[]) => Array.from({ length: 60 }, () => items).flat();
  expect(await Promise.all(many(files).map(judge))).toEqual(many(verdicts));
});

test('which addresses are public', () => {
  const v4 = [
    '0.0.0.0',
    '10.1.2.3',
    '100.64.0.1',
    '127.9.9.9',
    '169.254.1.1',
    '172.31.0.1',
    '192.168.0.1',
    '224.0.0.1',
  ];
  const v6 = [
    '::',
    '::1',
    '::a00:1',
    '::ffff:10.0.0.1',
    '64:ff9b::a00:1',
    '2002:a00:1::',
    'fd00::1',
    'fe80::1',
  ];
  expect([...v4, ...v6].filter(isPublic)).toEqual([]);
  expect(['172.32.0.1', '::ffff:172.32.0.1', '2600::1'].every(isPublic)).toBe(true);
});

test('batches shrink at once for wide values, and grow back no further than the first look allows', () => {
  const sizer = new BatchSizer(1000, 1, 500);
  sizer.expect(10);
  sizer.note(0, 0);
  expect(sizer.rows).toBe(100);
  sizer.note(4000, 2);
  expect(sizer.rows).toBe(1);
  Array.from({ length: 50 }, () => sizer.note(1, 1));
  expect(sizer.rows).toBe(100);
});
