// A target that alters the last bit of each float, and says so.
import { expect, test } from 'vitest';
import { vectorJob, vectorRows } from '../../support/vector-store.js';

const scaleFirst = (row, factor: number) => (row.vector = row.vector.with(0, row.vector[0] * factor));
const stored = ({ rows }, id: string) => rows.find((row) => row.id === id);

test('plan and verify name the tolerance, and a second sync writes nothing', async () => {
  const { source, store, run, json } = vectorJob({ nudges: true });
  const tolerances = [{ column: 'vector', relative: 2 ** -23, reason: 'it rounds the last bit' }];
  const named = 'a relative tolerance of 1.2e-7: it rounds the last bit';
  expect((await run('plan')).stdout).toContain(`column "vector" is stored with ${named}`);
  expect((await json('plan')).tolerances).toEqual(tolerances);
  await run('sync');
  expect(store.rows[0].vector).not.toEqual(source.rows[0].vector);
  expect((await run('verify')).stdout).toContain(`column "vector" was compared with ${named}`);
  expect(await json('verify')).toMatchObject({ equal: true, tolerances });
  // The first checks a sample of the ledger, and the second reads the whole target back.
  expect((await json('sync')).rows).toMatchObject({ written: 0, unchanged: 40 });
  expect((await json('sync', '--mode', 'mirror')).rows).toMatchObject({ written: 0, deleted: 0 });
  // The source's own changes are held to no tolerance.
  scaleFirst(source.rows[3], 1 + 2 ** -23);
  expect((await json('sync')).rows.written).toBe(1);
});

test.each([
  [24, 1 + 2 ** -21],
  [768, 1 + 1e-5],
  [768, -1],
])(
  'with %i dimensions, verify finds one value that is %f times as large, and repairs it',
  async (dims, factor) => {
    const { store, run, json } = vectorJob({ nudges: true, dims, rows: 12 });
    await run('sync');
    scaleFirst(stored(store, 'k7'), factor);
    expect(await json('verify')).toMatchObject({
      status: 'different',
      rows: { matching: 11, different: 1 },
      samples: [{ key: { id: 'k7' }, columns: [{ column: 'vector' }] }],
    });
    expect(await json('verify', '--repair')).toMatchObject({ equal: true, repaired: { written: 1 } });
  },
);

test("a sync mends a vector that another has changed, and deletes only the job's own", async () => {
  const { source, store, run, json } = vectorJob({ nudges: true });
  await run('sync');
  scaleFirst(stored(store, 'k9'), 1.001);
  expect((await json('sync')).rows.written).toBe(1);
  scaleFirst(stored(store, 'k0'), 1.001);
  stored(store, 'k1').title = 'taken over';
  source.rows.splice(0, 4);
  expect((await json('sync')).rows).toMatchObject({ written: 0, deleted: 2 });
  expect(store.rows.map(({ id }) => id).filter((id) => /^k[0-3]$/.test(id))).toEqual(['k0', 'k1']);
});

test.each(['before', 'after'])(
  'a row is still its own when a run has failed %s changing it',
  async (when) => {
    const { source, store, run, json } = vectorJob({ nudges: true });
    await run('sync');
    source.rows[0].vector = vectorRows(1, 24, 5)[0].vector;
    const { alter } = store;
    store[when === 'before' ? 'alter' : 'onWrite'] = () => expect.unreachable();
    expect((await run('sync')).code).toBe(1);
    Object.assign(store, { alter, onWrite: undefined });
    source.rows.shift();
    expect((await json('sync')).rows).toMatchObject({ written: 0, deleted: 1 });
  },
);

test('with lost state, append knows its rows again, and refuses a key that has another vector', async () => {
  const { store, run, json } = vectorJob({ nudges: true, keys: { mode: 'append', max_rejects: 5 } });
  await run('sync');
  scaleFirst(stored(store, 'k2'), 1.001);
  const { rows } = await json('sync', '--state', 'another-state');
  expect(rows).toMatchObject({ written: 0, unchanged: 39, rejected: 1 });
});

test.each([['id'], [[]]])(
  'with the key %j, staged rows pass their check unless they were really changed',
  async (key) => {
    const { store, run } = vectorJob({ nudges: true, keys: { mode: 'replace', key } });
    expect((await run('sync')).code).toBe(0);
    store.onWrite = () => (store.draft.rows[0].vector[1] *= 1.1);
    expect((await run('sync')).stderr).toContain('some of them read back with other values');
  },
);

test('with no key, verify matches rows that are near, and an unasked replace spares an edited target', async () => {
  const { source, store, run, json } = vectorJob({ nudges: true, keys: { key: [] } });
  source.rows.push(source.rows[0], source.rows[0]);
  await run('sync');
  expect((await json('sync')).status).toBe('ok');
  expect((await json('verify')).rows).toMatchObject({ matching: 42, missing: 0, extra: 0, duplicate: 0 });
  scaleFirst(stored(store, 'k5'), 1.1);
  store.rows.push(stored(store, 'k6'));
  expect((await json('verify')).rows).toMatchObject({ matching: 41, missing: 1, extra: 1, duplicate: 1 });
  store.rows.pop();
  expect((await run('sync')).stderr).toContain('holds rows that this job did not write');
});

test('verify checks embedded vectors by the ledger, within the tolerance', async () => {
  const { source, store, run, json } = vectorJob({ nudges: true, keys: { steps: ['embedding'] } });
  await run('sync');
  expect(await json('verify')).toMatchObject({ equal: true, checked_by_ledger: ['vector'] });
  scaleFirst(stored(store, 'k4'), 1.001);
  expect((await json('verify')).samples).toMatchObject([
    { key: { id: 'k4' }, columns: [{ column: 'vector' }] },
  ]);
  expect(await json('verify', '--repair')).toMatchObject({ equal: true, repaired: { written: 1 } });
  expect(source.embedded).toBe(41);
});

test('a tolerance that a target declares later has the rows written once more', async () => {
  const { store, run, json } = vectorJob({ nudges: true, tolerance: undefined });
  await run('sync');
  expect((await json('verify')).equal).toBe(false);
  store.tolerance = { relative: 2 ** -23, reason: 'it rounds' };
  expect([(await json('sync')).rows.written, (await json('sync')).rows.written]).toEqual([40, 0]);
});
