// What a job's steps redo when its folder is moved, or when a file that a module imports is edited.
import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { sync } from 'vecferry';
import { expect, onTestFinished, test } from 'vitest';
import { startEndpoint } from '../../servers/embeddings.js';
import { folder } from '../../support/command.js';
import { saveAll } from '../../support/pictures.js';
import { stepJob } from '../../support/step-job.js';
import { readColumn } from '../../support/tables.js';

const lines = (rowOf: (id: number) => object) =>
  [0, 1, 2, 3].map((id) => JSON.stringify(rowOf(id))).join('\n');

test('a moved job embeds, fits and writes nothing again', async () => {
  const endpoint = await startEndpoint();
  onTestFinished(endpoint.stop);
  const steps = [
    { join: { with: 'paths.jsonl', match: 'id' } },
    { fetch: { input: 'path', output: 'data' } },
    { module: './text.mjs' },
    { embed_text: { input: 'text', model: 'm', endpoint: endpoint.url } },
    { pca: { input: 'vector', dims: 2 } },
  ];
  saveAll({
    'here/job.yaml': JSON.stringify({ source: 'rows.jsonl', target: 'out.lance', steps }),
    'here/rows.jsonl': lines((id) => ({ id })),
    'here/paths.jsonl': lines((id) => ({ id, path: `${id}.txt` })),
    'here/text.mjs':
      "export const columns = { text: 'string' }; export default ({ data }) => ({ text: String(data) });",
    ...Object.fromEntries([0, 1, 2, 3].map((id) => [`here/${id}.txt`, `text ${id}`])),
  });
  await sync(join(folder, 'here/job.yaml'));
  endpoint.embedded.length = 0;
  renameSync(join(folder, 'here'), join(folder, 'there'));
  saveAll({ 'there/rows.jsonl': '{"id": 0}\n{"id": 1}\n{"id": 2}\n' });
  const moved = await sync(join(folder, 'there/job.yaml'));
  expect([moved.rows.written, moved.steps[4].fitted_rows, endpoint.embedded]).toEqual([0, undefined, []]);
  expect(moved.rows.deleted).toBe(1);
});

test('rows are redone when a file that their module imports is edited', async () => {
  saveAll({
    'one.jsonl': '{"id": 1}',
    'step.mjs': "export const columns = { factor: 'int32' }; export { default } from './lib/row.mjs';",
    'lib/row.mjs': "import factor from '../factor.mjs'; export default () => ({ factor });",
    'factor.mjs': 'export default 2;',
  });
  const job = stepJob([{ module: './step.mjs' }], { source: 'one.jsonl' });
  await job.expect(0, 'sync');
  saveAll({ 'factor.mjs': 'export default 3;' });
  await job.expect(0, 'sync');
  expect(await readColumn(job.paths.target, 'factor')).toEqual([3]);
});
