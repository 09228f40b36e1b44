// Later runs on a Lance source that pylance changes. `rows.read` shows whether the change feed spared the scan.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fresh } from '../../support/command.js';
import { CREATE, jobOn } from '../../support/lance-changes.js';

const SEED = Number(process.env.VECFERRY_TEST_SEED ?? 1);

test.for([false, true])('a run reads what each kind of commit changed (stable row ids: %s)', (stable) =>
  jobOn({ stable }).expectRuns([
    CREATE,
    ['pass', 0, 0],
    [
      't.replace_file(4, pa.concat_tables([products(range(400, 497)), products(range(497, 500), 1)]))',
      100,
      3,
    ],
    [`t.write(products(range(500, 510)), 'append')`, 10, 10],
    [`d.update({'title': "'new'"}, 'id % 100 = 7')`, 6, 6],
    [`d.delete('id % 100 = 8')`, 0, 0, 6],
    [`d.delete('id >= 300 and id < 400')`, 0, 0, 99],
    ['t.open(d.version - 2).restore()', 105, 105],
    [`d.update({'id': '1000'}, 'id = 1')`, 1, 1, 1],
    ['t.upsert(pa.concat_tables([products([2, 202, 1001], 1), products([3])]))', 4, 3],
    [`t.patch(products([4, 204], 1).select(['id', 'title']), 'rewrite_rows')`, 2, 2],
    [`t.patch(products([5, 205, 405], 1).select(['id', 'note', 'facts']))`, 3, 3],
    [`t.update_columns(0, pa.table({'id': [10, 11], 'price': [-0.0, 1.0]}))`, 1, 1],
    [`t.patch(products([110], 1).select(['id', 'vector']))`, 99, 1],
    [`d.create_scalar_index('id', 'BTREE')`, 0, 0],
    [`t.write(products([2000]), 'append').delete('id = 2000')`, 0, 0],
    ['d.optimize.compact_files()', 'all', 0],
    [`d.delete('id = 20')\nt.clean_up()`, 'all', 0, 1],
    [`t.write(products(range(500), 2), 'overwrite')`, 'all', 'all', 12],
  ]),
);

test('a table that is made again is not taken for the old one of its version number', () =>
  jobOn({}).expectRuns([
    CREATE,
    ['t.recreate(products(range(500), 1))', 'all', 'all'],
    [`t.recreate(products(range(500), 2)).delete('id = 0')`, 'all', 'all', 1],
  ]));

test('columns that the job does not read may change, and those that it reads are followed by name', () =>
  jobOn({}, { columns: ['id', 'title', 'vector'] }).expectRuns([
    CREATE,
    [`d.add_columns({'double': 'price * 2'})`, 0, 0],
    [`d.drop_columns(['facts'])`, 0, 0],
    [`d.alter_columns({'path': 'price', 'data_type': pa.float32()})`, 0, 0],
    [`t.patch(products([1], 1).select(['id', 'note']))`, 0, 0],
    [`d.add_columns({'next': "replace(title, 'item 7.', 'seven ')"})\nt.swap_names('title', 'next')`, 1, 1],
    [`t.swap_names('title', 'note')`, 'all', 'all'],
    [`d.drop_columns(['title'])\nd.add_columns(pa.field('title', pa.string()))`, 'all', 333],
    [`t.patch(products([9]).select(['id', 'title']))`, 1, 1],
  ]));

test.for([false, true])(
  'rows enter and leave a filter on a column that is not read (stable row ids: %s)',
  (stable) =>
    jobOn({ stable }, { where: 'price < 5 -- cheap', columns: ['id', 'title', 'vector'] }).expectRuns([
      CREATE,
      [`t.patch(pa.table({'id': [1, 2, 8, 9], 'price': [7.0, 0.0, 0.0, None]}))`, 1, 1, 1],
      [`d.create_scalar_index('price', 'BTREE')`, 0, 0],
      [`d.update({'title': "'new'"}, 'id >= 100 and id < 110')`, 5, 5],
      [`d.update({'price': '9 - price'}, 'id IN (10, 19)')`, 1, 1, 1],
      [`t.patch(products([20, 29], 1).select(['id', 'title']))`, 1, 1],
      // A second row with key 30, which the filter leaves out, comes and goes.
      [`t.write(products([30], 8), 'append')`, 0, 0],
      [`d.delete('id = 30 and price = 8')`, 0, 0],
    ]),
);

test.for(['price < 5 or random() < 0', `price < 5 and now() > timestamp '2000-01-01 00:00:00'`])(
  'the filter %s is run anew each time',
  (where) => jobOn({}, { where }).expectRuns([CREATE, ['pass', 'all', 0]]),
);

test('a tag is followed forwards, backwards and onto a branch', () =>
  jobOn({}, { version: 'live' }).expectRuns([
    [`t.write(products(range(500))).tags.create('live', 1)`, 'all', 'all'],
    ['t.upsert(products([1, 500], 1))', 0, 0],
    [`d.tags.update('live', 2)`, 2, 2],
    [`d.tags.update('live', 1)`, 1, 1, 1],
    [`d.tags.update('live', 2)`, 2, 2],
    [`d.create_branch('trial', 1).delete('id = 3')\nd.tags.update('live', ('trial', 2))`, 'all', 1, 2],
    ['pass', 0, 0],
  ]));

test.for(['2.1', '2.2'])('changed blobs of format %s are read', (format) =>
  jobOn({}, {}).expectRuns([
    [`t.write(pictures(range(300), '${format}'), data_storage_version='${format}')`, 'all', 'all'],
    [`d.delete('id IN (5, 105)')\nt.write(pictures([5, 300], '${format}', 1), 'append')`, 2, 2, 1],
    ['t.open(1).restore()', 2, 2, 1],
  ]),
);

test('a table in the legacy file format is filtered, and read whole once it changes', () =>
  jobOn({}, { where: 'id > 5' }).expectRuns([
    [`t.write(products(range(200)).select(['id', 'title']), data_storage_version='legacy')`, 'all', 'all'],
    ['pass', 0, 0],
    [`d.create_scalar_index('id', 'BTREE')\nd.update({'title': "'new'"}, 'id = 7')`, 'all', 1],
  ]));

test('a lost file of the old version makes the run read the new one', async () => {
  const path = fresh().path;
  const job = jobOn({ path });
  await job.expectRuns([CREATE]);
  const file = await job.run(
    `result = t.open().get_fragments()[0].data_files()[0].path\nt.open().delete('id < 100')`,
  );
  rmSync(join(path, 'data', file));
  await job.expectRuns([['pass', 'all', 0, 100]]);
});

test('a key that is appended a second time stops every run, until one of its rows goes', async () => {
  const job = jobOn({});
  await job.expectRuns([CREATE]);
  await job.run(`t.write(products([7], 1), 'append')`);
  for (let run = 0; run < 2; run++) {
    await expect(job.sync()).rejects.toMatchObject({
      status: 'stopped',
      message: expect.stringMatching(/id=7\b.*(twice|more than once|repeat)/),
    });
  }
  await job.run(`t.open().delete("title = 'item 7.0'")`);
  expect(await job.syncAndCompare('the delete')).toMatchObject({ written: 1, deleted: 0 });
});

test.for([
  [false, { where: 'price < 7', columns: ['id', 'title', 'facts', 'vector'] }],
  [true, {}],
] as const)('random changes (stable row ids: %s, %o)', async ([stable, options]) => {
  const job = jobOn({ stable }, options);
  await job.expectRuns([CREATE]);
  let spared = 0;
  for (let step = 0; step < 20; step++) {
    const seed = `${SEED} ${stable} ${step}`;
    const [names, most] = await job.run('result = t.change_at_random(seed)', { seed });
    const label = `step ${step} (${names.join(', ')})`;
    const { read, all } = await job.syncAndCompare(label);
    expect(read, label).toBeLessThanOrEqual(most ?? all);
    spared += read < all ? 1 : 0;
  }
  expect(spared).toBeGreaterThan(5);
});
