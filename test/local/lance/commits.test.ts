// What a Lance table shows after a run fails or is killed, and beside other writers.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { fresh, run, start } from '../../support/command.js';
import { pauseAt } from '../../support/dying.js';
import {
  appendRows,
  arrowTable,
  items,
  lanceTable,
  range,
  readColumn,
  vectors,
  writeLance,
} from '../../support/tables.js';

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
    const paths = pair();
    await writeLance(paths.source, { id: [...range(1999), 0], vector: vectors(2000, 4096) });
    if (exists) {
      await writeLance(paths.target, { id: [-1], vector: vectors(1, 4096) });
    }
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
      await lanceTable(paths.target).then((table) => Promise.all([table.version(), table.countRows()])),
    ).toEqual([exists ? 2 : 1, mode === 'replace' ? 1999 : 2000]);
  },
);

test('writers that upsert the same new keys at once leave one row for each', async () => {
  const paths = pair();
  await writeLance(paths.target, items(1));
  await writeLance(paths.source, items(300));
  const runs = [
    await pausedSync(paths, '--state', fresh().name),
    await pausedSync(paths, '--state', fresh().name),
  ];
  const theirs = arrowTable(items(9)).slice(7);
  await (await lanceTable(paths.target)).mergeInsert('id').whenNotMatchedInsertAll().execute(theirs);
  for (const { code, stderr } of await Promise.all(runs.map(({ resume }) => resume()))) {
    expect(code, stderr).toBe(0);
  }
  expect(await readColumn(paths.target)).toEqual(range(300));
});

test.for([
  [5, 1, [0, 5]],
  [7, 0, [0, 5, 6, 7]],
] as const)(
  'an append of the keys 5 and 6 doubles none when another writer adds %i',
  async ([id, code, ids]) => {
    const paths = pair();
    await writeLance(paths.source, { id: [5, 6] });
    await writeLance(paths.target, { id: [0] });
    const paused = await pausedSync(paths, '--mode', 'append');
    await appendRows(paths.target, { id: [id] });
    expect((await paused.resume()).code).toBe(code);
    expect(await readColumn(paths.target)).toEqual(ids);
  },
);

test('a schema that changes during a run fails it, with nothing stored', async () => {
  const paths = pair();
  await writeLance(paths.target, items(1));
  await writeLance(paths.source, items(200));
  const paused = await pausedSync(paths);
  await (await lanceTable(paths.target)).dropColumns(['title']);
  const { code, stderr } = await paused.resume();
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('got another schema while this run was writing'),
  ]);
  expect([await readColumn(paths.target), readdirSync(join(paths.target, 'data')).length]).toEqual([[0], 1]);
});
