// join, against DuckDB's answer to the same question.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { sync } from 'vecferry';
import { beforeAll, expect, test } from 'vitest';
import { folder, fresh } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { stepJob } from '../../support/step-job.js';
const at = (name: string) => join(folder, name);

beforeAll(() =>
  python(
    `
    os.chdir(folder)
    random = np.random.default_rng(0)
    shops = ["a", "A", 'b","c', "", None]
    left = {"id": random.permutation(3000), "shop": [shops[i] for i in random.integers(0, 5, 3000)]}
    write("left.lance", {**left, "sku": pa.array(random.integers(0, 400, 3000), "int32")})
    pairs = random.permutation(1500)
    right = pa.table({
        "store": [shops[pair % 5] for pair in pairs],
        "sku": pairs // 5,
        "n": range(1500),
        "data": [random.bytes(size) if size else None for size in random.integers(0, 3000, 1500)],
        "tags": [[str(pair)] * (pair % 3) for pair in pairs],
    })
    lance.write_dataset(right, "right.lance", max_rows_per_file=400).delete("n % 7 = 0")
    pq.write_table(lance.dataset("right.lance").to_table(), "right.parquet", row_group_size=300)
    marked = right.schema.set(3, pa.field("data", pa.large_binary(), metadata={"lance-encoding:blob": "true"}))
    options = {"data_storage_version": "2.1", "enable_stable_row_ids": True, "max_rows_per_file": 400}
    lance.write_dataset(right.cast(marked), "blobs.lance", **options)
    `,
    { folder },
  ),
);

const BOTH = { shop: 'store', sku: 'sku' };
const ON_BOTH = 'l.shop = r.store AND l.sku = r.sku';
const ALL = 'l.*, r.n, r.data, r.tags';

test.each([
  ['left, from Lance', { with: 'right.lance' }, `${ALL} FROM l LEFT JOIN r ON ${ON_BOTH}`],
  ['inner, from Parquet', { with: 'right.parquet', how: 'inner' }, `${ALL} FROM l JOIN r ON ${ON_BOTH}`],
  [
    'anti, on a repeated key',
    { with: 'right.lance', how: 'anti', match: 'sku' },
    'l.* FROM l ANTI JOIN r USING (sku)',
  ],
  [
    'one to many, from filtered blobs',
    {
      with: { uri: 'blobs.lance', where: 'n % 7 != 0' },
      match: ['sku'],
      columns: { n: 'n', data: 'bytes' },
      one_to_many: true,
    },
    'l.*, r.n, r.data AS bytes FROM l LEFT JOIN r USING (sku)',
  ],
])('%s', async (_name, options, query) => {
  const target = at(`${fresh().name}.parquet`);
  const job = stepJob([{ join: { match: BOTH, ...options } }], { source: 'left.lance', target, key: [] });
  const { steps } = await job.expect(0, 'sync');
  const rows = await python(
    `
    import duckdb
    l = lance.dataset("left.lance").to_table().append_column("place", [list(range(3000))])
    r = pq.read_table("right.parquet")
    order = "l.place" if "ANTI" in query else "l.place, r.n"
    expected = duckdb.connect()
    expected.register("l", l), expected.register("r", r)
    expected = expected.execute(f"SELECT {query} ORDER BY {order}").to_arrow_table().drop_columns("place")
    same(pq.read_table(target).to_pylist(), expected.to_pylist())
    result = len(expected)
    `,
    { target, query },
  );
  expect(rows).toBeGreaterThan(500);
  expect(steps[0].matched + steps[0].unmatched + steps[0].without_key).toBe(3000);
  expect(steps[0].first_unmatched.split('; ')).toHaveLength(5);
});

test.each([
  [{ match: 'sku' }, 'stopped', /right\.lance has sku="\d+" more than once; .*one_to_many/],
  [{ match: { shop: 'sku' } }, 'invalid', /"shop", which is string, with "sku" of .*, which is int64/],
  [{ match: BOTH, columns: { n: 'id' } }, 'invalid', /adds the column "id", and that name is taken/],
  [{ match: { shop: 'stor' } }, 'invalid', /has no column "stor"; did you mean "store"/],
  [
    { match: 'sku', with: { uri: 'right.lance', wher: 'n > 0' } },
    'invalid',
    /unknown option "wher" of join\.with/,
  ],
])('%j is refused before any write', async (options, expected, text) => {
  const job = stepJob([{ join: { with: 'right.lance', ...options } }], { source: 'left.lance' });
  const { status, message, hint } = await sync(job.spec, { cwd: folder }).catch((error) => error);
  expect([status, `${message}; ${hint}`]).toEqual([expected, expect.stringMatching(text)]);
  expect(existsSync(job.paths.target)).toBe(false);
});
