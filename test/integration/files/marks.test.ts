// The marks that jobs leave beside their rows, and the readers that must not see them.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sync } from 'vecferry';
import { beforeAll, expect, test } from 'vitest';
import { folder, fresh } from '../../support/command.js';
import { withPlan } from '../../support/ends.js';
import { python } from '../../support/oracle.js';

const source = join(folder, 'rows.parquet');
const place = (name: string) => join(`${fresh().path}.d`, name);
const [ONE, OTHER] = ['0123456789ab', 'ba9876543210'];

beforeAll(() =>
  python(
    `pq.write_table(pa.table({'id': range(50), 'part': [n % 2 for n in range(50)], 'text': ['a'] * 50}), source)`,
    { source },
  ),
);

test.for(['lance', 'parquet'])('marks in %s are kept by job, and no reader sees them', async (kind) => {
  const path = place('out');
  const job = {
    source,
    target: { uri: `${kind}:${path}`, ...(kind === 'parquet' && { partition_by: ['part'] }) },
    state: place('state'),
  };
  await withPlan(job, async ({ marks }) => {
    expect(await marks.write(ONE, 'early')).toBe(true);
    expect([await marks.read(), existsSync(path)]).toEqual([new Map(), false]);
  });
  await sync(job);
  await withPlan(job, async ({ marks, identify }) => {
    const before = [await identify(), await marks.read()] as const;
    const long = '{"a": "/=?"} '.repeat(300);
    await marks.write(ONE, 'first');
    await marks.write(OTHER, 'theirs');
    await marks.write(ONE, long);
    expect(await marks.read()).toEqual(new Map([...before[1], [ONE, long], [OTHER, 'theirs']]));
    // What a write leaves when it is killed.
    writeFileSync(join(path, `_vecferry-marks/_${OTHER}.0000000002-0000.000.2.YWJj`), '');
    await marks.write(ONE, undefined);
    expect(await marks.read()).toEqual(new Map([...before[1], [OTHER, 'theirs']]));
    expect(await identify()).toBe(before[0]);
  });
  const readers = {
    lance: `table = lance.dataset(path)\ntable.validate()\nresult = [table.version * table.count_rows()] * 3`,
    parquet: `
      import duckdb
      import polars as pl
      [[counted]] = duckdb.sql(f"select count(*) from '{path}/**/*.parquet'").fetchall()
      result = [pq.read_table(path).num_rows, pl.scan_parquet(path).collect().height, counted]`,
  };
  expect(await python(readers[kind], { path })).toEqual([50, 50, 50]);
});
