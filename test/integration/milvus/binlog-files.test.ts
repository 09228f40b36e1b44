// Backups and single binlogs: real ones of 2023 and 2025, and stand-ins for what no server here writes.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect, sync } from 'vecferry';
import { beforeAll, describe, expect, test } from 'vitest';
import { folder, fresh, inProcess, run, sharedFile } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerifyApart } from '../../support/server.js';

const withFiles = (code: string, args = {}) =>
  python(`${/^ */.exec(code.replace(/^\n+/, ''))![0]}from binlog_files import *\n${code}`, args);
const output = () => join(folder, `${fresh().name}.parquet`);
const look = (path: string) => inspect(`milvus-binlog:${path}`);
const filesIn = (root: string) =>
  readdirSync(root, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();

describe('files that Milvus wrote', () => {
  test.for([
    ['hello_milvus', '442958042415517552', 10],
    ['hello_milvus2', '442958042415717600', 0],
  ] as const)(
    '%s of a backup is what pyarrow finds in its payloads',
    async ([collection, id, deleted], { skip }) => {
      const backup = sharedFile('milvus-binlogs/backup_demo', skip);
      const out = output();
      expect(
        (await run('sync', `milvus-binlog:${backup}`, out, { 'source.collection': collection })).code,
      ).toBe(0);
      await python(
        `
      import glob, io
      def column(field):
          files = [open(path, 'rb').read() for path in sorted(glob.glob(f'{backup}/binlogs/insert_log/{id}/*/*/{field}/*'))]
          return [value for data in files for value in pq.read_table(io.BytesIO(data[data.index(b'PAR1'):]))[0].to_pylist()]
      vectors = [np.frombuffer(cell, 'f4').tolist() for cell in column(103)]
      stored = {'pk': column(100), 'random': column(101), 'var': column(102), 'embeddings': vectors}
      same(pq.read_table(out).to_pydict(), {name: values[deleted:] for name, values in stored.items()})
      `,
        { backup, id, deleted, out },
      );
    },
  );

  test('a backup is read without its full description too, and names its collections', async ({ skip }) => {
    const backup = join(folder, fresh().name);
    cpSync(sharedFile('milvus-binlogs/backup_demo', skip), backup, { recursive: true });
    execFileSync('chmod', ['-R', 'u+w', backup]);
    rmSync(join(backup, 'meta/full_meta.json'));
    expect((await inProcess('inspect', `milvus-binlog:${backup}/hello_milvus`, '--json')).json).toMatchObject(
      {
        row_count: 2990,
        key: ['pk'],
      },
    );
    await expect(look(backup)).rejects.toThrow(/several collections: hello_milvus .*hello_milvus2/);
    await expect(look(`${backup}/hello_milvu`)).rejects.toThrow('did you mean "hello_milvus"');
    for (const bare of ['binlogs', 'binlogs/insert_log/442958042415517552']) {
      await expect(look(join(backup, bare))).rejects.toMatchObject({
        message: expect.stringContaining('which segments are live'),
        hint: expect.stringContaining('via: binlog'),
      });
    }
  });

  test('one insert log and one L0 delta log', async ({ skip }) => {
    const vectors = sharedFile('milvus-binlogs/read_binlog_demo/vector_binlog', skip);
    const deletes = sharedFile('milvus-binlogs/l0_delta_log_for_testing', skip);
    const outs = [output(), output()];
    expect((await run('sync', `milvus-binlog:${vectors}`, outs[0])).code).toBe(0);
    expect((await run('sync', `milvus-binlog:${deletes}`, outs[1])).code).toBe(0);
    await python(
      `
      import io
      cells = pq.read_table(vectors + '.parquet')[0].to_pylist()
      same(pq.read_table(outs[0]).to_pydict(), {'field_103': [np.frombuffer(cell, 'f4').tolist() for cell in cells]})
      data = open(deletes, 'rb').read()
      texts = pq.read_table(io.BytesIO(data[data.index(b'PAR1'):]))[0].to_pylist()
      same(pq.read_table(outs[1]).to_pylist(), [{'pk': one['pk'], 'ts': one['ts']} for one in map(json.loads, texts)])
      `,
      { vectors, deletes, outs },
    );
    expect((await look(vectors)).snapshot).toMatch(
      /^insert log of storage v1, collection 443112227583559489,.* field 103$/,
    );
    expect(await look(deletes)).toMatchObject({
      snapshot: expect.stringMatching(/^delta log/),
      row_count: 50,
    });
  });
});

describe('stand-ins', () => {
  test('Geometry, Timestamptz and Text come out as a query gives them', async () => {
    const [root, out] = [join(folder, fresh().name), output()];
    await withFiles(
      `
      shape = lambda code, *parts: struct.pack('<BI', 1, code) + b''.join(parts)
      many = lambda *parts: struct.pack('<I', len(parts)) + b''.join(parts)
      at = lambda *axes: struct.pack(f'<{len(axes)}d', *axes)
      ring = many(at(0, 0), at(1, 0), at(0, 1), at(0, 0))
      places = [
          shape(1001, at(13.4, 52.5, -1)), shape(4, many(shape(1, at(1, 2)), shape(1, at(3, 4)))),
          shape(7, many(shape(2, many()), shape(6, many(shape(3, many(ring)))))), None,
      ]
      backup = Backup(root, [
          field(100, 'id', 'INT64', key=True), field(101, 'place', 'GEOMETRY', nullable=True),
          field(102, 'seen', 'TIMESTAMPTZ'), field(103, 'body', 'TEXT'),
      ])
      stored = [{'id': i, 'Timestamp': 5, 'place': place, 'seen': -i, 'body': 'é' * 70000} for i, place in enumerate(places)]
      backup.segment(DEFAULT, [stored], version=2)
      backup.finish()
      `,
      { root },
    );
    await sync({ source: `milvus-binlog:${root}`, target: out }, { cwd: folder });
    const code = `result = [[row['place'], row['seen'].isoformat(), len(row['body'])] for row in pq.read_table(out).to_pylist()]`;
    expect(await python(code, { out })).toEqual([
      ['POINT Z (13.4 52.5 -1)', '1970-01-01T00:00:00+00:00', 70_000],
      ['MULTIPOINT (1 2, 3 4)', '1969-12-31T23:59:59.999999+00:00', 70_000],
      [
        'GEOMETRYCOLLECTION (LINESTRING EMPTY, MULTIPOLYGON (((0 0, 1 0, 0 1, 0 0))))',
        expect.any(String),
        70_000,
      ],
      [null, expect.any(String), 70_000],
    ]);
  });

  test.each([1, 2])('every type, null and default comes out of storage v%i', async (version) => {
    const [root, out] = [join(folder, fresh().name), output()];
    const model = `
      fields = [
          field(100, 'id', 'INT64', key=True), field(101, 'flag', 'BOOL', nullable=True), field(102, 'tiny', 'INT8'),
          field(103, 'ratio', 'FLOAT', nullable=True), field(104, 'title', 'VARCHAR', nullable=True, max_length=20),
          field(105, 'doc', 'JSON', nullable=True), field(106, 'sizes', 'ARRAY', 'INT16', nullable=True, max_capacity=4),
          field(107, 'tags', 'ARRAY', 'VARCHAR', max_capacity=4, max_length=9),
          field(108, 'vector', 'FLOAT_VECTOR', nullable=True, dim=2), field(109, 'half', 'FLOAT16_VECTOR', dim=32),
          field(110, 'brain', 'BFLOAT16_VECTOR', dim=2), field(111, 'bytes', 'INT8_VECTOR', dim=3),
          field(112, 'bits', 'BINARY_VECTOR', dim=16), field(113, 'sparse', 'SPARSE_FLOAT_VECTOR'),
          field(114, 'terms', 'SPARSE_FLOAT_VECTOR', computed=True), field(115, '$meta', 'JSON'),
          field(116, 'rank', 'INT64', nullable=True, default={'long_data': 2**62 + 1}),
          field(117, 'note', 'VARCHAR', nullable=True, max_length=9),
      ]
      def row(i):
          maybe = lambda every, value: None if i % every == 0 else value
          return {
              'id': i, 'flag': maybe(3, i % 2 == 0), 'tiny': i - 128, 'ratio': maybe(4, i / 4), 'title': maybe(5, f'猫 {i}'),
              'doc': maybe(6, '{"n": 12345678901234567890}'), 'sizes': maybe(7, [-i, 300][: i % 3]), 'tags': ['é', ''][: i % 3],
              'vector': maybe(8, [i, -0.5]), 'half': 16 * [i, 0.25], 'brain': [0x3F80, 0xC000 + i], 'bytes': [-128, 127, i % 9],
              'bits': [i, 255], 'sparse': {'indices': [i, 2**32 - 2][: i % 3], 'values': [0.5, i][: i % 3]},
              '$meta': f'{{"extra": {i}}}', 'rank': maybe(9, i) if i >= 50 else 2**62 + 1, 'note': 'new' if i >= 50 else None,
          }
    `;
    await withFiles(
      `${model}
      stored = [{**row(i), 'Timestamp': 5, 'terms': row(i)['sparse']} for i in range(200)]
      early = [{name: value for name, value in one.items() if name not in ('rank', 'note')} for one in stored[:50]]
      backup = Backup(root, fields)
      backup.segment(DEFAULT, [early, stored[50:]], [delta_log('json', [(60, 6)])], version)
      backup.finish([{'name': 'bm25', 'type': 1, 'input_field_names': ['title'], 'output_field_names': ['terms']}])
      `,
      { root, version },
    );
    await syncAndVerifyApart(`milvus-binlog:${root}`, out);
    await withFiles(
      `${model}
      table = pq.read_table(out)
      same([str(table.schema.field(name).type.value_type) for name in ('half', 'bytes', 'sizes')], ['halffloat', 'int8', 'int16'])
      found = table.to_pylist()
      for one in found:
          one['brain'] = [int.from_bytes(item, 'little') for item in one['brain']]
      same(found, [{**row(i), '$partition': '_default'} for i in range(200) if i != 60])
      `,
      { out },
    );
    if (version === 1) {
      const types = ['106', '108', '113'].map(async (id) => {
        const file = filesIn(root).find((path) => path.includes(`/${id}/`))!;
        return (await look(file)).columns[0].type;
      });
      expect(await Promise.all(types)).toEqual([
        'list<int32>',
        'float32[2]',
        expect.stringContaining('indices'),
      ]);
    }
  });

  test.each([
    ['INT64', ['pairs', 'json', 'columns', 'bare']],
    ['VARCHAR', ['bare', 'columns', 'json', 'json']],
  ])('a delete of an %s key hides earlier rows in its scope, in every encoding', async (kind, encodings) => {
    const root = join(folder, fresh().name);
    const expected = await withFiles(
      `
      key = (lambda n: 2**63 - 1 - n) if kind == 'INT64' else (lambda n: f'"é\\\\{n}')
      T = 2**58
      rows = lambda name, keys, ts: [{'id': key(n), 'name': f'{name}{n}', 'Timestamp': T + ts} for n in keys]
      deletes = lambda place, *pairs: [delta_log(encodings[place], [(key(n), T + ts) for n, ts in pairs])]
      backup = Backup(root, [field(100, 'id', kind, key=True, max_length=9), field(101, 'name', 'VARCHAR', max_length=9)])
      # 0: deleted. 1: upserted. 2: deleted before it came. 3: deleted twice. 8: another segment's row.
      backup.segment(DEFAULT, [rows('a', range(6), 10), rows('b', [1], 20)], deletes(0, (0, 11), (1, 20), (2, 9), (3, 30), (3, 5), (8, 99)))
      backup.segment(DEFAULT, [rows('c', [8, 9], 10), rows('d', [4], 40)], deletes(1, (9, 11)), version=2)
      backup.segment(SPRING, [rows('e', [6, 7, 10], 10)])
      backup.segment(DEFAULT, deltas=deletes(2, (4, 40), (6, 40)))
      backup.segment(-1, deltas=deletes(3, (5, 50), (7, 50)))
      backup.finish()
      result = ['b1', 'a2', 'c8', 'd4', 'e6', 'e10']
      `,
      { root, kind, encodings },
    );
    const names = async (set = {}) => {
      const out = output();
      expect((await run('sync', `milvus-binlog:${root}`, out, set)).code).toBe(0);
      return python(`result = sorted(pq.read_table(out)['name'].to_pylist())`, { out });
    };
    expect(await names()).toEqual(expected.sort());
    expect(await names({ 'source.partitions': 'spring', 'source.columns': 'name' })).toEqual(['e10', 'e6']);
    const deltas = filesIn(join(root, 'binlogs/delta_log')).map(async (path) => (await look(path)).columns);
    const columns = [{ name: 'pk', type: kind === 'INT64' ? 'int64' : 'string' }, { name: 'ts' }];
    expect(await Promise.all(deltas)).toMatchObject(Array(4).fill(columns));
  });
});

describe('what cannot be read', () => {
  const whole = join(folder, 'whole');
  beforeAll(() =>
    withFiles(
      `
      backup = Backup(whole, [field(100, 'id', 'INT64', key=True), field(101, 'vector', 'FLOAT_VECTOR', nullable=True, dim=2), field(102, 'n', 'INT8')])
      rows = [{'id': i, 'n': i, 'vector': [i, 1], 'Timestamp': 1} for i in range(9)]
      backup.segment(DEFAULT, [rows[:4], rows[4:]], [delta_log('json', [(1, 2)])])
      backup.finish()
      backup.put('encrypted', container([b'ciphertext'], 101, 101, extras={'edek': 'a2V5', 'encryption_zone': 7}))
      `,
      { whole },
    ),
  );
  const edit = (from: string | RegExp, to: string) => (root: string) => {
    const path = join(root, 'meta/full_meta.json');
    writeFileSync(path, readFileSync(path, 'utf8').replace(from, to));
  };
  const vectors = (root: string) => filesIn(root).filter((path) => path.includes('/101/'));
  const overwrite = (content: () => string | Buffer) => (root: string) =>
    writeFileSync(vectors(root)[0], content());

  test.each([
    ['a cut file', (root) => truncateSync(vectors(root)[1], 300), /\/101\/\d+ is damaged: it is cut off/],
    ['an encrypted file', overwrite(() => readFileSync(join(whole, 'encrypted'))), /\/101\/\d+ is encrypted/],
    ['an encrypted file of v2', overwrite(() => 'PARE....PARE'), /\/101\/\d+ is encrypted/],
    [
      'a file of another chunk',
      overwrite(() => readFileSync(vectors(whole)[1])),
      /has 5 rows in .*\/101\/\d+, but 4/,
    ],
    [
      'a missing delta log',
      (root) => rmSync(join(root, 'binlogs/delta_log'), { recursive: true }),
      /delta log .* is missing/,
    ],
    [
      'a file too many',
      (root) => cpSync(vectors(root)[0], `${vectors(root)[0]}1`),
      /1 belongs to no segment/,
    ],
    [
      'another count',
      edit('"num_of_rows": 9', '"num_of_rows": 10'),
      /10 rows by Milvus's count, but its binlogs hold 9/,
    ],
    [
      'another dimension',
      edit('"value": "2"', '"value": "3"'),
      /\/101\/\d+ is damaged: a vector has 8 bytes, not 12/,
    ],
    [
      'a field with no files',
      edit('"fieldID": 101, "name"', '"fieldID": 99, "name"'),
      /no binlog of "vector"/,
    ],
    [
      'storage v3',
      edit('"num_of_rows"', '"storage_version": 3, "num_of_rows"'),
      /segment \d+ of items .* storage v3/,
    ],
    ['a snapshot', edit('"shards_num"', '"snapshot_backup": {}, "shards_num"'), /snapshot of storage v3/],
    ['a cut description', edit(/.{9}$/, ''), /full_meta.json is not as milvus-backup writes it/],
  ])('%s is named, and nothing is written', async (_name, change, message) => {
    const [root, out] = [join(folder, fresh().name), output()];
    cpSync(whole, root, { recursive: true });
    change(root);
    await expect(
      sync({ source: `milvus-binlog:${root}`, target: out, state: `${root}.state` }),
    ).rejects.toThrow(message);
    expect(existsSync(out)).toBe(false);
  });

  test('a filter, and a target inside the backup, are refused', async () => {
    const source = `milvus-binlog:${whole}`;
    expect((await run('sync', source, output(), { 'source.where': 'id > 1' })).stderr).toContain(
      'a filter step',
    );
    expect((await run('sync', source, `parquet:${whole}/binlogs/`)).stderr).toContain('is also the target');
  });
});
