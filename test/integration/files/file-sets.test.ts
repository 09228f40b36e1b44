// Folders and Hive partitions, as pyarrow, Polars and DuckDB write and read them.
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { folder, inProcess, inspected } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify } from '../../support/server.js';

const at = (name: string) => join(folder, name);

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
    put("data [2024]/x.parquet", id=[1])`,
    { folder },
  ),
);

describe('reading', () => {
  test('a folder gives its data files in natural order, under one schema, with their origin', async () => {
    const result = await inProcess(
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
      (await inspected(location, 'columns=id')).first_rows.map(({ id }) => id);
    expect(await ids('meta/**/*.parquet')).toEqual([3]);
    expect(await ids('parquet:meta/{a,b}')).toEqual([1, 2, 3]);
    expect(await ids('parquet:meta/?/part-[0-9].*')).toEqual([2]);
    expect(await ids('data [2024]/x.parquet')).toEqual([1]);
    expect((await inProcess('inspect', 'meta/b/*.parquet')).stderr).toContain(
      'skipped part-2.PARQUET: the letter case',
    );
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
        (await inspected(`parquet:${writer}`)).first_rows.sort((a, b) => a.id - b.id),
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
});
