// Recall under the source's metric, `min_recall`, and what the commands say of a spec.
import { expect, test } from 'vitest';
import { verify } from '../../../src/index.js';
import { folder, inProcess } from '../../support/command.js';
import { vectorJob } from '../../support/vector-store.js';

const BY_DOT = { metric: 'IP' };
const gated = (keys = {}, settings = {}) =>
  vectorJob({
    rows: 120,
    dims: 8,
    spec: BY_DOT,
    metric: 'IP',
    keys: { min_recall: 0.9, ...keys },
    ...settings,
  });

test("recall is measured under the source's metric, or the target's where the source has none", async () => {
  const { run, json } = vectorJob({ rows: 120, dims: 8, spec: BY_DOT, metric: 'COSINE' });
  await run('sync');
  const { status, recall } = await json('verify', '--recall');
  expect([status, recall]).toMatchObject([
    'ok',
    [{ metric: 'IP', metric_of: 'source', target_metric: 'COSINE' }],
  ]);
  expect(recall[0].recall).toBeLessThan(0.8);
  expect((await run('verify', '--recall')).stdout).toContain(
    "by IP (the source's metric; the target searches by COSINE)",
  );

  const plain = vectorJob({ metric: 'COSINE' });
  await plain.run('sync');
  expect((await plain.run('verify', '--recall')).stdout).toContain(
    "100.0% of the top 10 by COSINE (the target's metric, as the source has none)",
  );
});

test('verify says so when only the schema or the recall makes it fail', async () => {
  const { store, file, run, json } = vectorJob({ rows: 120, dims: 8, spec: BY_DOT, metric: 'COSINE' });
  await run('sync');
  const { code, stdout } = await run('verify', '--min-recall', '0.9');
  expect([code, stdout]).toEqual([
    3,
    expect.stringContaining('matching in every value, but the recall is too low'),
  ]);
  expect(stdout).toMatch(/by IP is 0\.\d+, and min_recall is 0\.9\nhint: .* target\.metric: IP/);
  expect((await json('verify', '--min-recall', '0.1')).equal).toBe(true);
  expect((await verify(file, { cwd: folder, minRecall: 0.9 })).status).toBe('different');
  store.differences = ['another metric'];
  expect((await run('verify')).stdout).toContain("are not the source's\nschema: another metric");
});

test('a replace below min_recall leaves the old rows, and the next run embeds and writes nothing again', async () => {
  const { source, store, run, json } = gated({ mode: 'replace', steps: ['embedding'] }, { metric: 'COSINE' });
  const old = (store.rows = source.rows.slice(0, 100));
  expect((await run('plan')).stdout).toContain('recall of 0.9 or more, before the new rows replace the old');
  const { status, error } = await json('sync');
  expect([status, error.message]).toEqual([
    'stopped',
    expect.stringMatching(/by IP is 0\.\d+.* left as it was/),
  ]);
  expect(store.rows).toBe(old);
  store.metric = 'IP';
  expect(await json('sync')).toMatchObject({ status: 'ok', rows: { written: 0 }, recall: [{ recall: 1 }] });
  expect([store.rows.length, source.embedded]).toEqual([120, 120]);
});

test('another mode is checked after each run, and fails until the recall is mended', async () => {
  const { source, store, run, json } = gated({}, { metric: 'COSINE' });
  expect(await json('sync')).toMatchObject({ status: 'stopped', rows: { written: 120 } });
  expect((await json('sync')).error.message).toContain('the rows are in store:');
  store.metric = 'IP';
  expect((await run('sync')).stdout).toContain('recall of "vector": 100.0%');
  // No row has changed, and the index has.
  store.metric = 'COSINE';
  expect(await json('sync')).toMatchObject({ status: 'stopped', rows: { written: 0 } });
  store.metric = 'IP';
  source.rows.pop();
  expect((await json('sync')).recall).toMatchObject([{ recall: 1, min_recall: 0.9 }]);
});

test.each([
  ['cannot be searched', {}, { metric: undefined }],
  ['cannot search rows before they replace', { mode: 'replace' }, { searchesStaged: false }],
  ['recall needs a key', { key: [] }, {}],
  ['must be a number from 0 to 1', { min_recall: 95 }, {}],
])('min_recall is refused before any write: %s', async (message, keys, settings) => {
  const { store, run } = gated(keys, settings);
  expect(await run('sync')).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  expect([store.rows, store.draft?.rows ?? []]).toEqual([undefined, []]);
});

test('a trial is not held to min_recall', async () => {
  const { run } = gated({}, { metric: 'COSINE' });
  for (const command of ['sync', 'verify']) {
    expect(await run(command, '--limit', '60')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('not checked'),
    });
  }
});

test('inspect shows the spec, and a target that cannot keep an index names it', async () => {
  const spec = { metric: 'IP', indexes: [{ family: 'ivf', quantization: 'pq', params: { partitions: 4 } }] };
  const { plugin, run, json } = vectorJob({ spec });
  const inspect = (...flags) => inProcess('inspect', 'rows:all', '--plugin', plugin, ...flags);
  expect((await inspect()).stdout).toMatch(/SEARCH[^]*vector .* IP, ivf_pq index \(partitions=4\)/);
  expect((await inspect('--json')).json.spec).toEqual({ vector: spec });
  const warning = 'cannot keep the indexes of "vector" (IP, ivf_pq index)';
  expect((await json('plan')).warnings).toEqual([expect.stringContaining(warning)]);
  expect((await run('sync')).stderr).toContain(warning);
  expect((await vectorJob({ spec: BY_DOT }).json('plan')).warnings).toEqual([]);
});

test('a run that follows is checked once it has caught up', async () => {
  const { json } = gated({}, { metric: 'COSINE' });
  expect(await json('sync', '--follow')).toMatchObject({ status: 'stopped', rows: { written: 120 } });
});
