// vecferry's commits beside pylance's own writers and its clean-up.
import { expect, test } from 'vitest';
import { fresh, run, start } from '../../support/command.js';
import { dieAt } from '../../support/dying.js';
import { python } from '../../support/oracle.js';

const pair = () => ({ source: fresh().path, target: fresh().path });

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
