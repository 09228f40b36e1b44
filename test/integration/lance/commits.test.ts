// What a Lance table shows after a run fails or is killed, and beside other writers.
import { existsSync, readdirSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { fresh, run, start } from '../../support/command.js';
import { dieAt, pauseAt } from '../../support/dying.js';
import { python } from '../../support/oracle.js';

const pair = () => ({ source: fresh().path, target: fresh().path });
const filesIn = (path: string) =>
  existsSync(path) ? readdirSync(path, { recursive: true }).map(String).sort() : [];

/** A sync that stands still after its first write, with nothing committed. */
function pausedSync({ source, target }, ...flags: string[]) {
  return pauseAt('after write', 1, (env) => start(['sync', source, target, ...flags], { env }));
}

test.for([
  ['replace', false],
  ['replace', true],
  ['append', true],
  ['upsert', true],
] as const)(
  'a run in mode %s that fails or is killed shows nothing (the table exists: %s)',
  async ([mode, exists]) => {
    const paths = { ...pair(), exists };
    await python(
      `
    write(source, {'id': [*range(1999), 0], 'vector': vectors(2000, 4096)})
    if exists: write(target, {'id': [-1], 'vector': vectors(1, 4096)})
    `,
      paths,
    );
    const before = filesIn(paths.target);
    // On a slow machine a checkpoint would fall due, and keep its files for the next run.
    expect((await run('sync', paths.source, paths.target, { mode, checkpoint_every: '1h' })).code).toBe(4);
    expect([existsSync(paths.target), filesIn(paths.target)]).toEqual([exists, before]);

    const killed = start([
      'sync',
      paths.source,
      paths.target,
      '--mode',
      mode,
      '--set',
      'target.max_rate=12MB/s',
    ]);
    const hasStaged = () => filesIn(paths.target).some((name) => /^data.*staged$/.test(name));
    await vi.waitUntil(hasStaged, { timeout: 120_000, interval: 10 });
    killed.child.kill('SIGKILL');
    await killed.done;
    expect(filesIn(paths.target).filter((name) => name.endsWith('.manifest'))).toHaveLength(Number(exists));

    expect((await run('sync', paths.source, paths.target, { mode, max_rejects: 1 })).code).toBe(3);
    expect(
      filesIn(paths.target).filter(
        (name) => name.includes('vecferry') && !name.startsWith('_vecferry-marks'),
      ),
    ).toEqual([]);
    expect(
      await python('table = lance.dataset(target)\nresult = [table.version, table.count_rows()]', paths),
    ).toEqual([exists ? 2 : 1, mode === 'replace' ? 1999 : 2000]);
  },
);

test('writers that upsert the same new keys at once leave one row for each', async () => {
  const paths = pair();
  await python('items(target, 1)\nitems(source, 300)', paths);
  const runs = [
    await pausedSync(paths, '--state', fresh().name),
    await pausedSync(paths, '--state', fresh().name),
  ];
  await python(
    `lance.dataset(target).merge_insert('id').when_not_matched_insert_all().execute(lance.dataset(source).take([7, 8]))`,
    paths,
  );
  for (const { code, stderr } of await Promise.all(runs.map(({ resume }) => resume()))) {
    expect(code, stderr).toBe(0);
  }
  await python(`same(sorted(lance.dataset(target).to_table()['id'].to_pylist()), list(range(300)))`, paths);
});

test("Lance's own writers can commit after a version that they did not see", async () => {
  const paths = pair();
  await python('items(target, 10)\nitems(source, 3)', paths);
  for (const mode of ['upsert', 'append']) {
    const key = mode === 'append' ? [] : ['id'];
    expect((await run('sync', paths.source, paths.target, { mode, key, name: mode })).code).toBe(0);
  }
  await python(
    `
    fragment = lance.fragment.LanceFragment.create(target, lance.dataset(source).head(1))
    table = lance.LanceDataset.commit(target, lance.LanceOperation.Append([fragment]), read_version=1)
    table.validate()
    same([type(table.read_transaction(version).operation).__name__ for version in [2, 3]], ['Update', 'Append'])
    same(table.count_rows(), 14)
    `,
    paths,
  );
});

test.for([
  [5, 1, [0, 5]],
  [7, 0, [0, 5, 6, 7]],
] as const)(
  'an append of the keys 5 and 6 doubles none when another writer adds %i',
  async ([id, code, ids]) => {
    const paths = pair();
    await python(`write(source, {'id': [5, 6]})\nwrite(target, {'id': [0]})`, paths);
    const paused = await pausedSync(paths, '--mode', 'append');
    await python(`write(target, {'id': [${id}]}, mode='append')`, paths);
    expect((await paused.resume()).code).toBe(code);
    expect(
      await python(`result = sorted(lance.dataset(target).to_table()['id'].to_pylist())`, paths),
    ).toEqual(ids);
  },
);

test('a schema that changes during a run fails it, with nothing stored', async () => {
  const paths = pair();
  await python('items(target, 1)\nitems(source, 200)', paths);
  const paused = await pausedSync(paths);
  await python(`lance.dataset(target).drop_columns(['title'])`, paths);
  const { code, stderr } = await paused.resume();
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('got another schema while this run was writing'),
  ]);
  await python(
    `same([lance.dataset(target).count_rows(), len(os.listdir(target + '/data'))], [1, 1])`,
    paths,
  );
});

test('a keyless append is not repeated when a clean-up has hidden whether it was committed', async () => {
  const paths = pair();
  await python(`write(source, {'n': [1, 2]})\nwrite(target, {'n': [0]})`, paths);
  await start(['sync', paths.source, paths.target, '--mode', 'append'], { env: dieAt('after finish') }).done;
  await python(
    `
    lance.dataset(target).optimize.compact_files()
    lance.dataset(target).update({'n': '0'}, 'n = 0')
    lance.dataset(target).cleanup_old_versions(dt.timedelta(0), delete_unverified=True)`,
    paths,
  );
  expect((await run('sync', paths.source, paths.target, { mode: 'append' })).code).toBe(4);
  await python(`same(lance.dataset(target).delete('n > 0')['num_deleted_rows'], 2)`, paths);
  expect((await run('sync', paths.source, paths.target, { mode: 'append', at_least_once: true })).code).toBe(
    0,
  );
  await python(`same(sorted(lance.dataset(target).to_table()['n'].to_pylist()), [0, 1, 2])`, paths);
});
