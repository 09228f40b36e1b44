// The state folder's format.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, inProcess, save } from '../../support/command.js';

test('a state folder of a later format is refused', async () => {
  mkdirSync(join(folder, 'later-state'));
  save('later-state/format.json', '{"format":4}\n');
  const source = save('later.csv', 'id,n\na,1\n');
  const { json } = await inProcess('sync', source, 'later.lance', '--state', 'later-state', '--json');
  expect(json.error.hint).toContain('upgrade vecferry');
});
