// What all file formats share: finding files, Hive partitions, rolling, and publishing together.
import { mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { sync } from 'vecferry';
import { beforeAll, describe, expect, test } from 'vitest';
import { folder, fresh, run, save, start, vecferry } from '../../support/command.js';
import { dieAt, pauseAt } from '../../support/dying.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify } from '../../support/server.js';

const at = (name: string) => join(folder, name);
const namesIn = (name: string) =>
  readdirSync(at(name), { recursive: true })
    .map(String)
    .filter((name) => !name.startsWith('_vecferry-marks'))
    .sort();
const inspect = async (location: string, ...set: string[]) =>
  (await vecferry('inspect', location, '--json', '--limit', '100', ...set.flatMap((pair) => ['--set', pair])))
    .json;

beforeAll(() =>
  python(
    `
    os.chdir(folder)
    def put(path, **columns):
        os.makedirs(os.path.dirname(path), exist_ok=True)
        pq.write_table(pa.table(columns), path)
    put("meta/b/part-10.parquet", id=[3], n=[2**40], note=["x"], point=[{"y": 2}])
    put("meta/b/part-2.PARQUET", note=pa.array(["y"], pa.large_string()), id=[2], n=[None])
    put("meta/a/000000_0", id=[1], n=pa.array([7], pa.int16()), point=[{"x": 1}])
    put("meta/_temporary/0/part-0.parquet", id=[99])
    for name in ["_SUCCESS", "a/.000000_0.crc", "README.md"]:
        open(f"meta/{name}", "w").write("not data")
    put("clash/1.parquet", id=[1], n=[1])
    put("clash/2.parquet", id=[2], n=["one"])
    put("data [2024]/x.parquet", id=[1])
    put("delta/part-0.parquet", id=[1])
    put("delta/_delta_log/0.checkpoint.parquet", id=[1])
    items("many.lance", 20000)
    items("few.lance", 300)`,
    { folder },
  ),
);

describe('reading', () => {
  test('a folder gives its data files in natural order, under one schema, with their origin', async () => {
    const result = await vecferry(
      'inspect',
      'parquet:meta',
      '--json',
      '--set',
      'file_column=file',
      '--set',
      'folder_column=folder',
    );
    expect(result.json.first_rows).toEqual([
      { id: 1, n: 7, point: { x: 1, y: null }, note: null, folder: 'a', file: '000000_0' },
      { id: 2, n: null, point: null, note: 'y', folder: 'b', file: 'part-2.PARQUET' },
      { id: 3, n: 2 ** 40, point: { x: null, y: 2 }, note: 'x', folder: 'b', file: 'part-10.parquet' },
    ]);
    expect(result.stderr).toBe('warning: skipped README.md: not a .parquet file\n');
  });

  test('globs match files and folders, and a name with brackets is taken as it is', async () => {
    const ids = async (location: string) =>
      (await inspect(location, 'columns=id')).first_rows.map(({ id }) => id);
    expect(await ids('meta/**/*.parquet')).toEqual([3]);
    expect(await ids('parquet:meta/{a,b}')).toEqual([1, 2, 3]);
    expect(await ids('parquet:meta/?/part-[0-9].*')).toEqual([2]);
    expect(await ids('data [2024]/x.parquet')).toEqual([1]);
    expect((await vecferry('inspect', 'meta/b/*.parquet')).stderr).toContain(
      'skipped part-2.PARQUET: the letter case',
    );
  });

  test.each([
    ['parquet:clash', 'column "n" is string in'],
    ['clash/3.parquet', 'did you mean "1.parquet"?'],
    ['clash/x*.parquet', 'no file matches'],
    ['csv:clash', 'holds no .csv file'],
    ['clash', 'as in parquet:FOLDER/'],
    ['absent/', 'as in parquet:FOLDER/'],
    ['parquet:delta', 'is a Delta Lake table'],
  ])('%s is refused', async (location, message) => {
    expect(await inspect(location)).toMatchObject({
      status: 'invalid',
      error: { message: expect.stringContaining(message) },
    });
  });

  test('text parts with no ending are read, and one that cannot be unpacked is not passed over', async () => {
    mkdirSync(at('hive'));
    save('hive/part-00000-abc.c000', '{"id":1}\n');
    save('hive/000001_0.gz', gzipSync('{"id":2}\n'));
    expect((await inspect('json:hive')).first_rows).toEqual([{ id: 2 }, { id: 1 }]);
    save('hive/part-00002.json.zst', '');
    expect((await inspect('json:hive')).error.message).toContain('part-00002.json.zst holds rows');
  });

  test('a clash in a column that is left out does no harm', async () => {
    expect((await inspect('parquet:clash', 'columns=id')).row_count).toBe(2);
  });
});

describe('Hive partitions', () => {
  const TABLE = `table = pa.table({"id": range(7), "shop": ["a/b", "007", "猫 =%", None, ".", "a/b", "x:y"],
        "year": pa.array([2024, 2023] * 3 + [-1], pa.int16()), "n": range(7)})`;

  test("pyarrow's, Polars's and DuckDB's are read", async () => {
    await python(
      `
      import duckdb
      os.chdir(folder)
      ${TABLE}
      pq.write_to_dataset(table, "pyarrow", partition_cols=["shop", "year"])
      pl.from_arrow(table).write_parquet("polars", partition_by=["shop", "year"])
      duckdb.from_arrow(table).query("t", "copy t to 'duckdb' (format parquet, partition_by (shop, year))")`,
      { folder },
    );
    const expected = await python(`${TABLE}\nresult = table.to_pylist()`);
    for (const writer of ['pyarrow', 'polars', 'duckdb']) {
      expect(
        (await inspect(`parquet:${writer}`)).first_rows.sort((a, b) => a.id - b.id),
        writer,
      ).toEqual(expected);
    }
  });

  test('ours are read by pyarrow and DuckDB, and come back with their types and places', async () => {
    await python(`${TABLE}\npq.write_table(table, path)`, { path: at('shops.parquet') });
    await syncAndVerify('shops.parquet', 'parquet:shops', { 'target.partition_by': ['shop', 'year'] });
    await syncAndVerify('shops.parquet', 'csv:shops-csv', { 'target.partition_by': 'shop' });
    await syncAndVerify('parquet:shops', 'shops-again.parquet');
    await python(
      `
      import duckdb, pyarrow.dataset
      os.chdir(folder)
      ${TABLE}
      same(pyarrow.dataset.dataset("shops", partitioning="hive").to_table().sort_by("id").to_pylist(), table.to_pylist())
      same(duckdb.sql("select id, shop, year, n from 'shops/**/*.parquet' order by id").to_arrow_table().to_pylist(), table.to_pylist())
      same_table(pq.read_table("shops-again.parquet"), table)`,
      { folder },
    );
  });

  test('a column that only some files hold comes from the path in the others, and an append may not clash', async () => {
    save('first.csv', 'id,year\n1,2023\n');
    await run('sync', 'first.csv', 'parquet:grown');
    await run('sync', save('second.csv', 'id,year\n2,2024\n'), 'parquet:grown', {
      mode: 'append',
      'target.partition_by': 'year',
    });
    expect((await inspect('parquet:grown')).first_rows).toEqual([
      { id: 1, year: 2023 },
      { id: 2, year: 2024 },
    ]);
    const clash = await run('sync', save('third.csv', 'id,year\n3,soon\n'), 'parquet:grown', {
      mode: 'append',
    });
    expect([clash.code, clash.json.error.message]).toEqual([
      2,
      expect.stringContaining('"year" is string, and int64 in the files'),
    ]);
  });

  test('rows in any order give one file a partition, past what memory holds', async () => {
    await python(
      `write(path, {"id": range(60000), "bucket": np.arange(60000) % 150, "vector": vectors(60000, 256)})`,
      { path: at('mixed.lance') },
    );
    await syncAndVerify('mixed.lance', 'parquet:mixed', { 'target.partition_by': 'bucket' });
    expect(namesIn('mixed').filter((name) => name.endsWith('.parquet'))).toHaveLength(150);
  });
});

describe('writing a folder', () => {
  const idsIn = (name: string) =>
    python(`result = sorted(pq.read_table(path)["id"].to_pylist())`, { path: at(name) });

  test('files roll by size, and a second run replaces its own', async () => {
    const settings = { 'target.file_size': '100KB' };
    await run('sync', 'many.lance', 'parquet:rolled', settings);
    const first = namesIn('rolled');
    const sizes = await python(
      `result = sorted(entry.stat().st_size for entry in os.scandir(path) if entry.name.startswith("vecferry"))`,
      { path: at('rolled') },
    );
    expect(sizes.length).toBeGreaterThan(3);
    expect(sizes[1]).toBeGreaterThan(70_000);
    expect(sizes.at(-1)).toBeLessThan(115_000);

    rmSync(at('.vecferry'), { recursive: true });
    expect((await run('sync', 'many.lance', 'parquet:rolled', settings)).code).toBe(0);
    expect(namesIn('rolled').filter((name) => first.includes(name))).toEqual(['_SUCCESS']);
    expect(await idsIn('rolled')).toEqual(Array.from({ length: 20_000 }, (_, index) => index));
  });

  /** A job that writes few.lance into a folder, where another engine has written the row -1. */
  async function beside(name: string, theirs: string, mode?: string) {
    const write = `os.makedirs(os.path.dirname(path), exist_ok=True)\npq.write_table(pa.table({"id": [-1]}), path)`;
    await python(write, { path: at(`${name}/${theirs}`) });
    return { source: at('few.lance'), target: `parquet:${at(name)}`, state: at('.vecferry'), mode };
  }

  test.for(['part-00000-abc.c000', 'day=1/000000_0'])(
    "Hive's %s is data, which only a replace that is spelled out removes",
    async (theirs) => {
      const { name } = fresh();
      const job = await beside(name, theirs);
      expect((await inspect(job.target)).row_count).toBe(1);
      await expect(sync(job)).rejects.toMatchObject({ hint: expect.stringContaining('--mode replace') });
      expect(await idsIn(name)).toEqual([-1]);
      await sync({ ...job, mode: 'replace' });
      expect(await idsIn(name)).toEqual(Array.from({ length: 300 }, (_, index) => index));
    },
  );

  test.for(['budget.parquet', 'older/part-0.parquet'])(
    'no replace removes or writes beside %s',
    async (theirs) => {
      const { name } = fresh();
      await expect(sync(await beside(name, theirs, 'replace'))).rejects.toThrow(`holds ${theirs}`);
      expect(await idsIn(name)).toEqual([-1]);
    },
  );

  test('a part that arrives during a replace is kept, and one that a kill leaves is removed later', async () => {
    const args = ['sync', 'few.lance', 'parquet:raced', '--mode', 'replace'];
    const paused = await pauseAt('before finish', 1, (env) => start(args, { env }));
    await beside('raced', 'part-0.parquet');
    expect((await paused.resume()).stderr).toContain('someone added');
    expect(await idsIn('raced')).toEqual([-1]);
    await start(args, { env: dieAt('before rm .*part-0.parquet') }).done;
    expect(await idsIn('raced')).toHaveLength(301);
    expect((await vecferry(...args)).code).toBe(0);
    expect(await idsIn('raced')).toHaveLength(300);
  });

  test('an append with a key adds nothing beside a part that arrived after it looked its keys up', async () => {
    const args = ['sync', 'few.lance', 'parquet:doubled', '--mode', 'append'];
    const paused = await pauseAt('before finish', 1, (env) => start(args, { env }));
    await beside('doubled', 'part-0.parquet');
    expect([(await paused.resume()).code, await idsIn('doubled')]).toEqual([1, [-1]]);
  });

  test("another job's files are replaced only when the mode is spelled out", async () => {
    await syncAndVerify('few.lance', 'parquet:shared');
    expect((await run('sync', 'many.lance', 'parquet:shared', { mode: 'append', key: [] })).code).toBe(0);
    expect((await run('sync', 'few.lance', 'parquet:shared')).json.error.hint).toContain('--mode replace');
    expect(await idsIn('shared')).toHaveLength(20_300);
    await syncAndVerify('few.lance', 'parquet:shared', { mode: 'replace' });
  });

  test('a killed run shows nothing, and the next one clears what it left', async () => {
    const settings = ['--set', 'target.file_size=50KB'];
    await vecferry('sync', 'many.lance', 'parquet:killed', ...settings);
    const before = namesIn('killed');
    const { child, done } = start([
      'sync',
      'many.lance',
      'parquet:killed',
      ...settings,
      '--set',
      'target.max_rate=4000 rows/s',
    ]);
    while (namesIn('killed').length < before.length + 2) {
      await sleep(20);
    }
    child.kill('SIGKILL');
    await done;
    expect(await idsIn('killed')).toHaveLength(20_000);
    await syncAndVerify('many.lance', 'parquet:killed', { 'target.file_size': '50KB' });
    expect(namesIn('killed')).toHaveLength(before.length);
  });

  test('a run cut off while publishing counts wholly or not at all', async () => {
    await syncAndVerify('few.lance', 'parquet:cut');
    const [old] = namesIn('cut').filter((name) => name.startsWith('vecferry'));
    const later = old.slice('vecferry-'.length, -'-00000.parquet'.length).replace(/^\w{16}/, 'f'.repeat(16));
    await python(`pq.write_table(pq.read_table(old).slice(0, 5), new)`, {
      old: at(`cut/${old}`),
      new: at(`cut/vecferry-${later}-00000.parquet`),
    });
    ['pending', 'replaces'].forEach((kind) =>
      writeFileSync(at(`cut/_vecferry-${later}.parquet.${kind}`), ''),
    );
    expect((await inspect('cut/*.parquet')).row_count).toBe(300);
    rmSync(at(`cut/_vecferry-${later}.parquet.pending`));
    expect((await inspect('parquet:cut')).row_count).toBe(5);
    await run('sync', 'few.lance', 'parquet:cut', { mode: 'append', key: [] });
    expect(await idsIn('cut')).toHaveLength(305);
  });

  test('a source that would read the target is refused, by any path', async () => {
    await syncAndVerify('few.lance', 'parquet:loop');
    symlinkSync(at('loop'), at('link'));
    for (const [source, target] of [
      ['parquet:loop', 'parquet:link'],
      ['loop/*.parquet', 'parquet:loop/'],
      ['parquet:loop', 'loop/inside/all.parquet'],
    ]) {
      expect((await run('sync', source, target, { mode: 'replace' })).json.error.message).toContain(
        'is also the target',
      );
    }
    await syncAndVerify('parquet:loop', 'loop/as.csv');
  });
});
