// A folder of jobs, their tables and their state, as each format's release left it, must open whole.
// State belongs to a target's full path and an endpoint's URL, so both are fixed. Whoever has the port has the folder.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadPca, runs, sync, verify } from 'vecferry';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startEndpoint } from '../../servers/embeddings.js';
import { ROOT, start } from '../../support/command.js';
import { dieAt } from '../../support/dying.js';
import { startService } from '../../support/service.js';
import { range, readColumn, readRows, vectors, writeLance } from '../../support/tables.js';

const PLACE = '/tmp/vecferry-stored-state';
const PORT = 18_484;
const [ROWS, NUMBERS] = [40, 3000];
const ITEMS = Array.from({ length: ROWS }, (_, n) => `k${n},item ${n}`);
const ENDPOINT = { endpoint: `http://127.0.0.1:${PORT}/v1`, model: 'stand-in', dims: 8, cache: true };
const EMBED = { embed_text: { input: 'title', output: 'vector', ...ENDPOINT } };
const JOBS = {
  plain: { source: 'items.csv', target: 'plain.lance' },
  embedded: {
    source: 'items.csv',
    steps: [EMBED, { pca: { input: 'vector', dims: 3 } }],
    target: 'embedded.lance',
  },
  projected: {
    source: { uri: 'numbers.lance', where: 'id < 50' },
    steps: [{ pca: { input: 'vector', dims: 2, model_file: 'pca.json' } }],
    target: 'projected.lance',
  },
  killed: { source: 'numbers.lance', target: 'killed.lance' },
};

const stored = (format: number) => join(ROOT, `test/fixtures/state-${format}`);
const at = (name: string) => join(PLACE, name);
const saveItems = (lines: string[]) => writeFileSync(at('items.csv'), ['id,title', ...lines, ''].join('\n'));
const formatNow = () => JSON.parse(readFileSync(at('state/format.json'), 'utf8')).format;
const FORMATS = readdirSync(join(ROOT, 'test/fixtures'))
  .flatMap((name) => /^state-(\d+)$/.exec(name)?.[1] ?? [])
  .map(Number);

let endpoint;
beforeAll(async () => void (endpoint = await startEndpoint(PORT)));
afterAll(() => {
  if (endpoint) {
    rmSync(PLACE, { recursive: true, force: true });
    endpoint.stop();
  }
});

function startFrom(format?: number) {
  rmSync(PLACE, { recursive: true, force: true });
  mkdirSync(PLACE);
  if (format) {
    cpSync(stored(format), PLACE, { recursive: true });
  }
  endpoint.embedded.length = 0;
}

async function syncAndVerify(name: string, options = {}) {
  const result = await sync(at(`${name}.yaml`), options);
  expect(await verify(at(`${name}.yaml`), { allowExtra: name === 'plain' })).toMatchObject({ equal: true });
  return result;
}

async function storeFormat() {
  startFrom();
  saveItems(ITEMS);
  Object.entries(JOBS).forEach(([name, job]) =>
    writeFileSync(at(`${name}.yaml`), JSON.stringify({ ...job, state: 'state' })),
  );
  await writeLance(at('numbers.lance'), { id: range(NUMBERS), vector: vectors(NUMBERS) });
  await writeLance(at('plain.lance'), { id: ['theirs'], title: ['not ours'] });
  const service = await startService(PLACE, ['--state', at('state')]);
  for (const name of ['plain', 'embedded', 'projected']) {
    expect((await service.runNow(name)).status).toBe('ok');
  }
  await service.post('/api/jobs/plain/pause');
  await service.stop();
  await start(['sync', at('killed.yaml'), '--set', 'checkpoint_every=0s'], { env: dieAt('after checkpoint') })
    .done;
  cpSync(PLACE, stored(formatNow()), { recursive: true, filter: (path) => !path.endsWith('/lock') });
}

test('the current format has a stored folder; VECFERRY_TEST_STORE_STATE=1 writes one that is absent', async () => {
  startFrom();
  saveItems(ITEMS);
  await sync({ ...JOBS.plain, state: 'state' }, { cwd: PLACE });
  const path = stored(formatNow());
  if (process.env.VECFERRY_TEST_STORE_STATE && !existsSync(path)) {
    await storeFormat();
  }
  expect(existsSync(path)).toBe(true);
});

test.each(FORMATS)("format %i knows which rows are the job's", async (format) => {
  startFrom(format);
  const lines = ['k1,changed', ...ITEMS.slice(2)];
  saveItems(lines);
  // Format 1 has no hashes.
  const written = format === 1 ? ROWS - 1 : 1;
  expect((await syncAndVerify('plain')).rows).toMatchObject({ written, deleted: 1 });
  const held = (await readRows(at('plain.lance'))).map(({ id, title }) => `${id},${title}`);
  expect(held.sort()).toEqual([...lines, 'theirs,not ours'].sort());
  expect((await syncAndVerify('plain')).rows).toMatchObject({ written: 0, unchanged: ROWS - 1 });
});

test.each(FORMATS.filter((format) => format > 1))(
  'format %i keeps its work, its models and its history',
  async (format) => {
    startFrom(format);
    expect((await runs(at('plain.yaml'))).runs).toMatchObject([{ status: 'ok', rows: { written: ROWS } }]);

    const unchanged = await syncAndVerify('embedded');
    saveItems([...ITEMS, 'new,item 1', 'newer,unseen']);
    const added = await syncAndVerify('embedded');
    expect([unchanged.rows.written, added.rows.written, endpoint.embedded]).toEqual([0, 2, ['unseen']]);
    expect(added.steps.find(({ step }) => step === 'pca')).not.toHaveProperty('fitted_rows');

    expect((await syncAndVerify('projected')).rows).toMatchObject({ read: 0, written: 0 });
    const [given, projected] = await Promise.all(
      ['numbers.lance', 'projected.lance'].map(async (name) => (await readColumn(at(name), 'vector'))[7]),
    );
    const model = await loadPca(at('pca.json'));
    expect([...model.project(given)]).toEqual(projected);

    const resumed = await syncAndVerify('killed');
    expect(resumed.rows.written + resumed.rows.unchanged).toBe(NUMBERS);
    expect(resumed.rows.read).toBeLessThan(NUMBERS);

    const service = await startService(PLACE, ['--state', at('state')]);
    const { paused, last_run } = await service.job('plain');
    expect([paused, last_run.status]).toEqual([true, 'ok']);
    expect((await service.get(`/api/runs/${last_run.id}`)).result.rows.written).toBe(ROWS);
    expect((await service.get(`/api/runs/${last_run.id}/logs`)).logs).not.toEqual([]);
    expect((await service.get('/api/audit')).audit[0]).toMatchObject({ action: 'pause', job: 'plain' });
    await service.stop();
  },
);
