// Tables as LanceDB leaves them.
import { mkdirSync, renameSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh, inProcess } from '../../support/command.js';
import { items, writeLance } from '../../support/tables.js';

test.for([
  'db.lance',
  'my data/猫 1.lance',
  'a#b?c/x.lance/',
  'lance:plain-folder',
  'UPPER.LANCE',
  '100%/x.lance',
])('the path %s', async (location) => {
  const { path } = fresh();
  const place = resolve(folder, location.replace('lance:', ''));
  mkdirSync(dirname(place), { recursive: true });
  renameSync(await writeLance(path, items(3)), place);
  const { json, stderr } = await inProcess('inspect', location, '--json', '--limit', '1');
  expect(json, stderr).toMatchObject({
    row_count: 3,
    first_rows: [{ id: 0, title: 'item 0', vector: [0, 0.5, 1, 1.5] }],
  });
});
