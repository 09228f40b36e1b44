// Tables as pylance leaves them, copied into Milvus Lite.
import { readdirSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { sync } from 'vecferry';
import { expect, test } from 'vitest';
import { startLite3 } from '../../servers/milvus.js';
import { fresh, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, useServer } from '../../support/server.js';

const lite = useServer(startLite3);

/** Expects the collection to equal what pylance reads with these options. */
function expectSameAsPylance(table, options = '', version = 'None') {
  return lite.python(
    `same(rows(client, name), sorted(lance.dataset(path, version=${version}).to_table(${options}).to_pylist(), key=lambda row: row['id']))`,
    table,
  );
}

test.for([true, false])(
  'deleted, updated and appended rows over many splits (stable row ids: %s)',
  async (stable) => {
    const table = fresh();
    await python(
      `
    columns = lambda ids: {'id': ids, 'x': pa.array([i % 10 / 10 for i in ids], pa.float32()), 'vector': vectors(len(ids), 2048)}
    write(path, columns(range(1500)), max_rows_per_file=400, enable_stable_row_ids=stable).delete('id % 7 = 0')
    lance.dataset(path).update({'x': '0.1'}, 'id % 11 = 0')
    write(path, columns(range(1500, 1600)), mode='append')
    `,
      { ...table, stable },
    );
    await syncAndVerify(table.path, lite.at(table.name));
    await expectSameAsPylance(table);

    const where = 'x = 0.1 or id > 700';
    const filtered = { ...table, name: fresh().name };
    await syncAndVerify(table.path, lite.at(filtered.name), {
      'source.where': where,
      'source.columns': 'vector,id',
    });
    await expectSameAsPylance(filtered, `filter='${where}', columns=['id', 'vector']`);
  },
);

test('a version is chosen by number or tag', async () => {
  const table = fresh();
  await python(`items(path, 5).tags.create('first', 1)\nlance.dataset(path).delete('id > 1')`, table);
  expect(
    (await run('plan', table.path, lite.at(table.name), { 'source.version': 'first' })).json.snapshot,
  ).toBe('version 1');
  await syncAndVerify(table.path, lite.at(table.name), { 'source.version': 1 });
  await expectSameAsPylance(table, '', '1');
});

test('writes during a run do not reach it', async () => {
  const table = fresh();
  await python('items(path, 3000, vector=vectors(3000, 2048))', table);
  let changed;
  const change = () => python(`lance.dataset(path).delete('id % 2 = 0')`, table);
  const target = { uri: lite.at(table.name), max_rate: '1000 rows/s' };
  const result = await sync({ source: table.path, target }, { onProgress: () => (changed ??= change()) });
  await changed;
  expect([result.snapshot, result.rows.written]).toEqual(['version 1', 3000]);
  await expectSameAsPylance(table, '', '1');
});

test.for([
  ['v1 in file format 2.0', '2.0'],
  ['v1 in file format 2.1', '2.1'],
  ['v2', '2.2'],
])('blobs %s arrive as their bytes', async ([, format]) => {
  const table = fresh();
  const blobs = `[None if i % 5 == 1 else b'' if i % 5 == 2 else bytes([i]) * (i * 700 + 1) for i in range(40)]`;
  await python(
    `
    blobs = ${blobs}
    v1 = pa.field('image', pa.large_binary(), metadata={'lance-encoding:blob': 'true'})
    field, values = (lance.blob_field('image'), lance.blob_array(blobs)) if format == '2.2' else (v1, pa.array(blobs, pa.large_binary()))
    data = pa.table({'id': range(40), 'vector': vectors(40)}).append_column(field, values)
    lance.write_dataset(data, path, data_storage_version=format, max_rows_per_file=15).delete('id = 3')
    `,
    { ...table, format },
  );
  await syncAndVerify(table.path, lite.at(table.name), { 'source.where': 'id != 20' });
  await syncAndVerify(table.path, lite.at(table.name));
  await lite.python(
    `
    stored = [row['image'] if row['image'] is None else base64.b64decode(row['image']) for row in rows(client, name)]
    same(stored, [b for i, b in enumerate(${blobs}) if i != 3])
    `,
    table,
  );
});

test("the table's own primary key is the default key", async () => {
  const { name, path } = fresh();
  await python(
    `
    key = pa.field('sku', pa.string(), nullable=False, metadata={'lance-schema:unenforced-primary-key': 'true'})
    lance.write_dataset(pa.table({'id': [1, 1], 'vector': vectors(2)}).append_column(key, pa.array(['a', 'b'])), path)
    `,
    { path },
  );
  expect((await run('plan', path, lite.at(name))).json.key).toEqual(['sku']);
});

test.for([
  [{ 'source.columns': 'id,vektor' }, 'has no column "vektor"; did you mean "vector"?'],
  [{ 'source.where': 'idd > 1' }, 'source.where is not a filter that Lance can run: No field named idd'],
  [{ 'source.version': 9 }, 'has no version or tag "9"'],
  [{ 'source.columns': 'id,title' }, 'needs a vector field'],
] as const)('%o is refused in one line', async ([set, message]) => {
  const { name, path } = fresh();
  await python('items(path, 1)', { path });
  const { code, stderr } = await run('sync', path, lite.at(name), set);
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
  expect(stderr).toMatch(/^error: .*\nhint: .*\n$/);
});

test.for(['cut off', 'missing'])(
  'a data file that is %s fails the run, and names the table',
  async (damage) => {
    const { name, path } = fresh();
    await python(`write(path, {'id': range(100), 'vector': vectors(100)}, max_rows_per_file=50)`, { path });
    const file = join(path, 'data', readdirSync(join(path, 'data'))[0]);
    (damage === 'missing' ? rmSync : truncateSync)(file);
    const { code, stderr } = await run('sync', path, lite.at(name));
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(new RegExp(`^error: cannot read ${path}: .*\nhint: .*\n$`)),
    ]);
  },
);
