// Later runs of a job that joins.
import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { folder, save } from '../../support/command.js';
import { stepJob } from '../../support/step-job.js';
import { readColumn, upsertRows, writeLance } from '../../support/tables.js';
const at = (name: string) => join(folder, name);
const bytes = (...texts: string[]) => texts.map((text) => Buffer.from(text));

test('a changed image updates the rows that use it, and no others', async () => {
  await writeLance(at('images.lance'), { image_id: ['a', 'b', 'c'], image_data: bytes('A', 'B', 'C') });
  const source = save('uses.csv', 'id,image_id1\n1,a\n2,b\n3,a\n4,d\n5,\n');
  const step = { with: 'images.lance', match: { image_id1: 'image_id' }, columns: { image_data: 'image1' } };
  const job = stepJob([{ join: step }], { source });
  expect((await job.sync()).steps).toMatchObject([
    { matched: 3, unmatched: 1, without_key: 1, first_unmatched: 'image_id1="d"' },
  ]);
  expect((await job.expect(0, 'sync')).rows).toMatchObject({ read: 0, written: 0 });

  await upsertRows(at('images.lance'), 'image_id', { image_id: ['a', 'd'], image_data: bytes('new', 'D') });
  expect((await job.expect(3, 'verify')).rows.different).toBe(3);
  expect((await job.sync()).rows).toMatchObject({ written: 3, unchanged: 2 });
  expect(await readColumn(job.paths.target, 'image1')).toEqual([...bytes('new', 'B', 'new', 'D'), null]);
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
  const names = () => readColumn(job.paths.target, 'name');
  await expect.poll(names, { timeout: 60_000, interval: 200 }).toEqual(['newer']);
});
