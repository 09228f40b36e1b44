// Merges into tables that LanceDB made.
import { expect, test } from 'vitest';
import { fresh, run } from '../../support/command.js';
import { readRows, writeLance } from '../../support/tables.js';

test('a composite key of awkward text replaces every copy of its rows, and no others', async () => {
  const names = ["it's", 'a\\', '"', 'a\nb', "' OR true --", 'a,b', '', 'é', 'e\u0301', '`', 'A', 'a '];
  const paths = { source: fresh().path, target: fresh().path };
  const [HIGH, LOWER] = [2n ** 63n - 1n, 2n ** 63n - 2n];
  const keys = names.flatMap((name) => [
    [name, HIGH],
    [name, LOWER],
  ]);
  const columns = (some, value: string) => ({
    'my name': some.map(([name]) => name),
    N: some.map(([, n]) => n),
    value: some.map(() => value),
  });
  await writeLance(paths.target, columns([...keys, keys[0], [null, 1]], 'old'));
  await writeLance(
    paths.source,
    columns(
      keys.filter(([, n]) => n === HIGH),
      'new',
    ),
  );
  expect((await run('sync', paths.source, paths.target, { key: 'N,my name' })).code).toBe(0);
  const expected = [...keys.map(([name, n]) => [name, n, n === HIGH ? 'new' : 'old']), [null, 1, 'old']];
  expect((await readRows(paths.target)).map(Object.values).sort()).toEqual(expected.sort());
});
