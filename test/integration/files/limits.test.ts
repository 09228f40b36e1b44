// The limits of docs/guarantees.md. The kernel caps each process's writable memory, which holds native buffers and
// threads' stacks as well as the heap. An input past a limit would need far more than the cap, were it believed.
import { execFile, execFileSync } from 'node:child_process';
import { appendFileSync, existsSync, mkdirSync, readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { COMMAND, folder, NODE_FLAGS, readRejects, ROOT, save } from '../../support/command.js';
import {
  gifOf,
  gzipOf,
  MIB,
  page,
  parquetOf,
  pngOf,
  runs,
  varint,
  webpOf,
  withLength,
} from '../../support/forged.js';
import { repeats, RUNS_REPEATS } from '../../support/repeats.js';

const CAP = 512 * MIB;
/** For rows that are just within a limit, and must be held several times over. */
const ROOMY = 1536 * MIB;
/** A stall ends by this limit on CPU time, which a busy machine does not shorten. */
const CPU_SECONDS = 150;

function capped(program: string[], { cap = CAP, env = {}, cwd = folder } = {}) {
  const variables = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env };
  const args = [`--data=${cap}`, `--cpu=${CPU_SECONDS}`, '--core=0', ...program];
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) =>
    execFile('prlimit', args, { cwd, env: variables }, (error, stdout, stderr) =>
      resolve({ code: error?.signal ?? error?.code ?? 0, stdout, stderr }),
    ),
  );
}

const vecferry = (args: string[], settings = {}) =>
  capped([process.execPath, ...NODE_FLAGS, COMMAND, ...args], settings);

async function expectRefusal(args: string[], code: number, message: RegExp, settings = {}) {
  expect(await vecferry(args, settings)).toMatchObject({ code, stderr: expect.stringMatching(message) });
}

/** Zeros follow `start`, and take no room on the disk. */
function sparse(name: string, start: string | Buffer, size: number) {
  truncateSync(join(folder, save(name, start)), size);
  return name;
}

const times = (count: number, make: (index: number) => unknown) =>
  Array.from({ length: count }, (_, at) => make(at));
const nested = (levels: number) => `${'{"a":'.repeat(levels)}1${'}'.repeat(levels)}`;

test('the cap stops a native buffer, which the limit on the heap does not see', async () => {
  const allocate = (cap) => capped([process.execPath, '-e', `Buffer.alloc(${CAP})`], { cap });
  expect(await allocate(CAP)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('allocation failed'),
  });
  expect(await allocate(ROOMY)).toMatchObject({ code: 0 });
});

describe('a job', () => {
  const JOB = 'source: a.csv\ntarget: b.csv\n';
  const laughs = times(30, (at) => `l${at + 1}: &l${at + 1} [*l${at}, *l${at}, *l${at}]`);
  const LAUGHS = ['l0: &l0 [ha]', ...laughs].join('\n');

  test.for([
    ['is endless', () => '/dev/zero', /\/dev\/zero is larger than 1 MiB.*\nhint: check/],
    ...repeats([
      'is deep',
      () => save('deep.yaml', `steps: ${'['.repeat(1e6)}`),
      /^deep.yaml:1:\d\d .* 64 levels.*; check/,
    ]),
    ...repeats([
      'has a great many keys',
      () => save('keys.yaml', times(26_000, (at) => `k${at}: 1`).join('\n')),
      /^keys.yaml:25000:9 .* 25,000 values.*; check/,
    ]),
    [
      'repeats a long text by an alias',
      () => save('long.yaml', `a: &a ${'x'.repeat(5e5)}\nb: [${'*a,'.repeat(9000)}]`),
      /^long.yaml:2:29 .* 4 Mi characters.*repeat less/,
    ],
    [
      'repeats a long variable',
      () => save('long.yaml', `${JOB}name: ${'${LONG}'.repeat(1e4)}`),
      /^long.yaml:3:7 with LONG, .* 4 Mi characters.*less often/,
    ],
  ] as const)('that %s is refused', ([, make, message]) =>
    expectRefusal(['check', make()], 2, message, { env: { LONG: 'x'.repeat(1e5) } }),
  );

  test('may come through a pipe, but not one that nothing writes to', async () => {
    const script = '(sleep 0.5; printf "$2") | "$0" "$1" check /dev/stdin';
    expect(await capped(['sh', '-c', script, process.execPath, COMMAND, JOB])).toMatchObject({ code: 0 });
    execFileSync('mkfifo', [join(folder, 'pipe.yaml')]);
    await expectRefusal(['check', 'pipe.yaml'], 2, /pipe.yaml: it is a pipe that nothing writes to; save/);
  });

  test('has the same limits in --set, vecferry.yaml and init --from', async () => {
    const set = (pair) => ['check', 'a.csv', 'b.csv', '--set', pair];
    await expectRefusal(set(`steps=${'['.repeat(1e5)}`), 2, /^--set steps:1:\d\d .* 64 levels/);
    await expectRefusal(set(`engine${'.a'.repeat(5e4)}=1`), 2, /engine.a.a… .* 64 levels.*\nhint: shorten/);
    mkdirSync(join(folder, 'shared'));
    save('shared/vecferry.yaml', LAUGHS);
    const expands = /vecferry.yaml:10:\d+ .* 25,000 values.*repeat less/;
    await expectRefusal(['check', 'a->b'], 2, expands, { cwd: join(folder, 'shared') });
    await expectRefusal(['init', '--from', 'shared/vecferry.yaml'], 2, expands);
  });

  test.runIf(RUNS_REPEATS)('may name and type 10,000 columns, and use an alias 1,000 times', async () => {
    const text = [
      'source:\n  uri: a.csv',
      `  columns: [${times(10_000, (at) => `c${at}`)}]`,
      `  types: {${times(10_000, (at) => `c${at}: int8`)}}`,
      'target: &lake {uri: b.csv}',
      `datasets: {${times(1000, (at) => `d${at}: *lake`)}}`,
    ];
    expect(await vecferry(['check', save('large.yaml', text.join('\n'))])).toMatchObject({
      code: 0,
      stderr: '',
    });
  });
});

describe('CSV and JSON', () => {
  const tooLong = (place: string) =>
    new RegExp(`${place} starts a record of more than 64 Mi characters.*\nhint: split`);

  test.for([
    [
      'an unclosed quote',
      () => sparse('a.csv', `id,text\n1,a\n2,"${'a'.repeat(9000)}`, 2 ** 36),
      tooLong('a.csv:3'),
    ],
    [
      'a line of 4 GiB in gzip',
      () => save('a.jsonl.gz', gzipOf('{"id":1}\n{"a":"', 'a', 4096)),
      tooLong('gz:2'),
    ],
    ...repeats([
      'endless columns',
      () => save('a.csv.gz', gzipOf('', 'a,', 4096)),
      /gz:1 .* columns above 10000.*\nhint: hold/,
    ]),
    ...repeats([
      'an endless descent in mjson',
      () => `mjson:${save('a.json', `{"rows":[\n{"id":1},\n{"a":${'['.repeat(MIB)}`)}`,
      /a.json:3: it is nested more than 1000 levels deep.*\nhint: split/,
    ]),
  ] as const)('with %s is refused before any write', async ([, make, message]) => {
    await expectRefusal(['sync', make(), 'never.parquet'], 2, message);
    expect(existsSync(join(folder, 'never.parquet'))).toBe(false);
  });

  test('a line with too many levels, items or keys is a bad row, and the others arrive', async () => {
    const lines = [
      `{"id":1,"a":${nested(1001)}}`,
      `{"id":2,"a":[${'0,'.repeat(5e6)}0]}`,
      `{"id":3${',"":0'.repeat(1e6)}}`,
      '{"id":4}',
    ];
    const flags = ['--max-rejects', '3', '--set', 'rejects=bad.jsonl'];
    const { code } = await vecferry(['sync', save('b.jsonl', lines.join('\n')), 'good.jsonl', ...flags]);
    expect([code, readFileSync(join(folder, 'good.jsonl'), 'utf8')]).toEqual([3, '{"id":4}\n']);
    expect(readRejects(join(folder, 'bad.jsonl')).map(({ reason }) => reason)).toEqual([
      expect.stringMatching(/b.jsonl:1: .* more than 1000 levels/),
      expect.stringMatching(/b.jsonl:2: the value of "a": .* more than 5,000,000 items/),
      expect.stringMatching(/b.jsonl:3: the row has more than 10000 keys/),
    ]);
  });

  test('a JSON column of a CSV file has the same limit', () =>
    expectRefusal(
      ['sync', save('b.csv', `id,a\n7,${'['.repeat(1e7)}\n`), 'b.parquet', '--set', 'source.types.a=json'],
      4,
      /row id=7, column "a": .*b.csv:2: it is nested more than 1000 levels.*\nhint: split/,
    ));
});

describe('Parquet', () => {
  const column = (type: string, more = {}) => ({ name: 'a', type, repetition_type: 'REQUIRED', ...more });
  const TEXT = column('BYTE_ARRAY', { converted_type: 'UTF8' });
  const dictionary = (value: string) => page(withLength(Buffer.from(value)), { isDictionary: true });
  const indices = (...pairs) => Buffer.concat([Buffer.of(1), runs(...pairs)]);
  const group = (at: number) => ({ name: `g${at}`, repetition_type: 'REQUIRED', num_children: 1 });

  function withFooter(start: number[], size: number) {
    sparse('a.parquet', Buffer.from([...Buffer.from('PAR1'), ...start]), 4 + size);
    appendFileSync(join(folder, 'a.parquet'), Buffer.from(Uint32Array.of(size, 0x31524150).buffer));
  }

  test.for([
    ['of 1 GiB', () => withFooter([], 2 ** 30), /longer than 256 MiB.*\nhint: write/],
    [
      'of 50 million entries',
      () => withFooter([0x29, 0xfc, ...varint(5e7)], 6e7),
      /10,000,000 entries.*\nhint: write/,
    ],
    [
      'of 1,000 levels',
      () => save('a.parquet', parquetOf([...times(1000, group), TEXT], [], { rows: 0 })),
      /column "g0" is nested more than 100 deep.*\nhint: hold/,
    ],
    ...repeats([
      'of too many columns',
      () =>
        save(
          'a.parquet',
          parquetOf(
            times(50_001, (at) => ({ ...TEXT, name: `c${at}` })),
            [],
            { rows: 0 },
          ),
        ),
      /more than 50,000 columns.*\nhint: hold/,
    ]),
  ] as const)('a footer %s is refused', ([, make, message]) => {
    make();
    return expectRefusal(
      ['inspect', 'a.parquet'],
      2,
      new RegExp(`footer of .*a.parquet: .*${message.source}`),
    );
  });

  test.for([
    [
      'a page that inflates to 2 GB',
      () => parquetOf([TEXT], [page(gzipOf('', '\0', 1900), { size: 1900 * MIB })], { codec: 'GZIP' }),
      /a page unpacks to 1,992,294,400 bytes, and the limit is 1 GiB\nhint: write/,
    ],
    [
      'a Snappy block that claims 4 GB in a small page',
      () => parquetOf([TEXT], [page(Buffer.from([...varint(4e9), 0, 0]), { size: 20 })], { codec: 'SNAPPY' }),
      /a page does not hold the 20 bytes.*\nhint: if the file is damaged/,
    ],
    [
      'a run of 2 billion values',
      () => {
        const data = page(indices([2e9, 0]), { count: 2e9, encoding: 'RLE_DICTIONARY' });
        return parquetOf([TEXT], [dictionary('a'), data], { rows: 2e9 });
      },
      /a page unpacks to .* bytes, and the limit is 1 GiB/,
    ],
    [
      'a list that repeats a text up to 10 GB',
      () => {
        const levels = [runs([1, 0], [9999, 1]), runs([1e4, 1])].map(withLength);
        const data = page(Buffer.concat([...levels, indices([1e4, 0])]), {
          count: 1e4,
          encoding: 'RLE_DICTIONARY',
        });
        const list = { ...TEXT, repetition_type: 'REPEATED' };
        return parquetOf([list], [dictionary('a'.repeat(1e6)), data], { values: 1e4 });
      },
      /a value takes more than 1 GiB, the limit\nhint: split/,
    ],
    [
      'one list of 100 million items',
      () => {
        const levels = [runs([1, 0], [1e8 - 1, 1]), runs([1e8, 1])].map(withLength);
        const data = page(Buffer.concat([...levels, indices([1e8, 0])]), {
          count: 1e8,
          encoding: 'RLE_DICTIONARY',
        });
        return parquetOf([{ ...TEXT, repetition_type: 'REPEATED' }], [dictionary('a'), data], {
          values: 1e8,
        });
      },
      /a list has more than 33,554,432 items, the limit\nhint: split/,
    ],
    [
      'a list of 40 million nulls over two pages',
      () => {
        const nulls = (...reps) =>
          page(Buffer.concat([runs(...reps), runs([2e7, 1])].map(withLength)), { count: 2e7 });
        const list = [
          { ...group(0), name: 'a', repetition_type: 'REPEATED' },
          { ...TEXT, repetition_type: 'OPTIONAL' },
        ];
        return parquetOf(list, [nulls([1, 0], [2e7 - 1, 1]), nulls([2e7, 1])], { values: 4e7 });
      },
      /a list has more than 33,554,432 items/,
    ],
    [
      'deep JSON',
      () =>
        parquetOf(
          [{ ...TEXT, converted_type: 'JSON' }],
          [page(withLength(Buffer.from(nested(1e5))), {})],
          {},
        ),
      /more than 1000 levels.*\nhint: split/,
    ],
  ] as const)('%s stops the run', ([, make, message]) =>
    expectRefusal(
      ['sync', save('a.parquet', make()), 'never.jsonl'],
      4,
      new RegExp(`a.parquet, row group 0, column "a": .*${message.source}`),
    ),
  );

  test('rows that turn from bytes to a megabyte each come in batches that fit', async () => {
    const values = Buffer.concat(['a', 'b'.repeat(MIB)].map((value) => withLength(Buffer.from(value))));
    const pages = [
      page(values, { count: 2, isDictionary: true }),
      page(indices([100, 0], [600, 1]), { count: 700, encoding: 'RLE_DICTIONARY' }),
    ];
    const source = save('growing.parquet', parquetOf([column('BYTE_ARRAY')], pages, { rows: 700 }));
    const { stdout } = await vecferry([
      'sync',
      source,
      'grown.parquet',
      '--set',
      'target.row_group_size=8MB',
      '--json',
    ]);
    expect(JSON.parse(stdout)).toMatchObject({ status: 'ok', rows: { written: 700 } });
  });
});

describe('images', () => {
  function album(name: string, files: Record<string, Buffer>) {
    mkdirSync(join(folder, name));
    Object.entries(files).forEach(([file, bytes]) => save(`${name}/${file}`, bytes));
    return `images:${name}`;
  }
  const FILES = {
    'frames.gif': gifOf(20_000),
    'film.gif': gifOf(20_001),
    'movie.webp': webpOf(200_000),
    'strip.png': pngOf(9_000_000, 10),
    'huge.png': pngOf(60_000, 60_000),
    'packed.jpg': gzipOf('<svg xmlns="http://www.w3.org/2000/svg">', '<g/>', 1000),
  };

  const TOO_LONG = 'it has more than 20,000 frames, the limit';
  const UNREAD = { film: TOO_LONG, movie: TOO_LONG, packed: 'it is compressed with gzip' };

  async function reasonsOf(source: string, target: string, ...set: string[]) {
    const flags = ['rejects=images.jsonl', 'max_rejects=9', ...set].flatMap((pair) => ['--set', pair]);
    expect(await vecferry(['sync', source, target, ...flags])).toMatchObject({ code: 3 });
    return Object.fromEntries(
      readRejects(join(folder, 'images.jsonl')).map(({ key, reason }) => [key.image_id, reason]),
    );
  }

  test('image_info tells a size of any kind, and a file of 64 GB is not read', async () => {
    const source = album('info', FILES);
    sparse('info/vast.jpg', '', 2 ** 36);
    const steps = 'steps=[{image_info: {input: image_data}}, {select: [image_id, width]}]';
    expect(await reasonsOf(source, 'info.csv', steps)).toEqual({
      ...UNREAD,
      vast: expect.stringContaining('vast.jpg has 68,719,476,736 bytes, and an image may have 256 MB'),
    });
    expect(readFileSync(join(folder, 'info.csv'), 'utf8')).toBe(
      'image_id,width\r\nframes,1\r\nhuge,60000\r\nstrip,9000000\r\n',
    );
  });

  test.for([
    ['image_resize', 'small.parquet', ['steps=[{image_resize: {input: image_data, width: 8, height: 8}}]']],
    [
      'training',
      'training:set/',
      ['target.images=[image_data]', 'target.format=webdataset', 'target.prompt=a', 'target.response=b'],
    ],
  ] as const)(
    '%s refuses a picture that is too large, and takes the first of many frames',
    async ([name, target, set]) => {
      expect(await reasonsOf(album(name, FILES), target, ...set)).toEqual({
        huge: 'the image is 60000 x 60000, and max_pixels allows 100,000,000',
        strip: 'the image is 9000000 x 10, and the limit for a side is 200,000',
        ...UNREAD,
      });
    },
  );

  test('a file too long for a line of JSON is a bad row there', () => {
    album('long', {});
    sparse('long/scan.tif', '', 51e6);
    const message =
      /"scan", column "image_data": .* more than 64 Mi characters.*\nhint: .*write Parquet or Lance/;
    return expectRefusal(['sync', 'images:long', 'long.jsonl'], 4, message, { cap: ROOMY });
  });
});

describe('just within the limits', () => {
  /** Each target is the source of the next, and the last must hold what the first source did. One process does it all. */
  async function expectToPass(name: string, row: string, endings: string[], types = {}) {
    const places = [
      save(`${name}.jsonl`, `${row}\n`),
      ...endings.map((ending) => ending.replace('*', name)),
      `${name}-end.jsonl`,
    ];
    const program = `
      import { inspect, sync, verify } from '${pathToFileURL(join(ROOT, 'dist/src/index.js'))}';
      const [places, types] = JSON.parse(process.argv[1]);
      await inspect(places[0]);
      for (const [at, target] of places.slice(1).entries()) {
        const job = { source: { uri: places[at], ...(places[at].endsWith('.csv') && { types }) }, target };
        console.log((await sync(job)).status, (await verify(job)).rows.matching);
      }`;
    const args = ['--input-type=module', '-e', program, JSON.stringify([places, types])];
    const stdout = 'ok 1\n'.repeat(places.length - 1);
    expect(await capped([process.execPath, ...args], { cap: ROOMY })).toEqual({
      code: 0,
      stdout,
      stderr: '',
    });
    expect(readFileSync(join(folder, places.at(-1)), 'utf8') === `${row}\n`).toBe(true);
  }

  test('JSON of 1,000 levels arrives in each kind of file, and verifies', () =>
    expectToPass(
      'deep',
      `{"id":1,"a":${nested(1000)}}`,
      ['*.csv', '*.json', 'mjson:*-m.json', '*.parquet', '*.lance'],
      { a: 'json' },
    ));

  // A minute of CPU, much of it in Arrow, whose batches take time that grows with the square of their columns.
  test.runIf(RUNS_REPEATS)('so do 10,000 columns', { timeout: 600_000 }, () =>
    expectToPass('wide', `{${times(10_000, (at) => `"c${at}":"v"`)}}`, ['*.csv', '*.parquet']),
  );

  test.runIf(RUNS_REPEATS)('so does a row of nearly 64 Mi characters', () =>
    expectToPass('long', `{"id":1,"a":"${'a'.repeat(64 * MIB - 20)}"}`, ['*.csv', '*.parquet', '*.lance']),
  );
});
