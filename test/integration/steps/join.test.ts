// join, against DuckDB's answer to the same question.
import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { sync } from 'vecferry';
import { beforeAll, expect, test, vi } from 'vitest';
import { startEndpoint } from '../../servers/embeddings.js';
import { folder, fresh, save } from '../../support/command.js';
import { useMysql } from '../../support/mysql.js';
import { python } from '../../support/oracle.js';
import { stepJob } from '../../support/step-job.js';

const mysql = useMysql();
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

test('a changed image updates the rows that use it, and no others', async () => {
  await python(`write("images.lance", {"image_id": ["a", "b", "c"], "image_data": [b"A", b"B", b"C"]})`);
  const source = save('uses.csv', 'id,image_id1\n1,a\n2,b\n3,a\n4,d\n5,\n');
  const step = { with: 'images.lance', match: { image_id1: 'image_id' }, columns: { image_data: 'image1' } };
  const job = stepJob([{ join: step }], { source });
  expect((await job.sync()).steps).toMatchObject([
    { matched: 3, unmatched: 1, without_key: 1, first_unmatched: 'image_id1="d"' },
  ]);
  expect((await job.expect(0, 'sync')).rows).toMatchObject({ read: 0, written: 0 });

  await python(`
    changes = pa.table({"image_id": ["a", "d"], "image_data": [b"new", b"D"]})
    lance.dataset("images.lance").merge_insert("image_id").when_matched_update_all().when_not_matched_insert_all().execute(changes)
  `);
  expect((await job.expect(3, 'verify')).rows.different).toBe(3);
  expect((await job.sync()).rows).toMatchObject({ written: 3, unchanged: 2 });
  const code = `same(lance.dataset(target).to_table().sort_by("id")["image1"].to_pylist(), [b"new", b"B", b"new", b"D", None])`;
  await python(code, job.paths);
});

test('--follow sees a change on the right side alone', async ({ onTestFinished }) => {
  const right = save('names.csv', 'id,name\n1,old\n');
  const job = stepJob([{ join: { with: right, match: 'id' } }], {
    source: save('ids.csv', 'id\n1\n'),
    poll_every: '100ms',
  });
  const { child, output } = job.start(['sync', '--follow']);
  onTestFinished(() => void child.kill('SIGKILL'));
  await vi.waitUntil(() => output.stderr.includes('caught up'), 60_000);
  renameSync(at(save('renamed.csv', 'id,name\n1,newer\n')), at(right));
  const code = 'same(lance.dataset(target).to_table()["name"].to_pylist(), ["newer"])';
  await vi.waitFor(() => python(code, job.paths), { timeout: 60_000, interval: 200 });
});

test('with MySQL on the right, a change there embeds only the changed text again', async ({
  onTestFinished,
}) => {
  const endpoint = await startEndpoint();
  onTestFinished(endpoint.stop);
  await mysql.sql(
    'CREATE TABLE titles (sku INT PRIMARY KEY, title TEXT)',
    "INSERT INTO titles VALUES (1, 'one'), (2, 'two')",
  );
  const steps = [
    { join: { with: mysql.at('titles'), match: 'sku', how: 'inner' } },
    { embed_text: { input: 'title', model: 'm', endpoint: endpoint.url } },
  ];
  const job = stepJob(steps, { source: save('skus.csv', 'id,sku\n1,1\n2,2\n3,3\n') });
  expect((await job.sync()).rows.written).toBe(2);
  expect((await job.expect(0, 'sync')).rows.read).toBe(0);
  await mysql.sql("UPDATE titles SET title = 'deux' WHERE sku = 2");
  expect(await job.sync()).toMatchObject({
    rows: { written: 1, unchanged: 1 },
    steps: [{}, { embedded: 1 }],
  });
});
