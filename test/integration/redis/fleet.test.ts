// Three worker processes on a real Redis, with the source and the state on S3, and Milvus 2.3.5 as the target.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { vectorOf } from '../../servers/embeddings.js';
import { startMilvusOnS3 } from '../../servers/milvus.js';
import { folder, fresh, save, until } from '../../support/command.js';
import { dieAt } from '../../support/dying.js';
import { API_KEY, EMBED, useFleet } from '../../support/fleet.js';
import { useServer } from '../../support/server.js';
import { stepJob } from '../../support/step-job.js';

const milvus = useServer(startMilvusOnS3);
const fleet = useFleet(() => milvus.s3.env);
beforeEach(() => fleet.reset());

const BATCH_ROWS = 256;
const SCOPE = `
    keys = {"aws_endpoint": s3["endpoint"], "aws_access_key_id": s3["access_key_id"],
            "aws_secret_access_key": s3["secret_access_key"], "allow_http": "true", "aws_region": "us-east-1"}
    table = lambda: lance.dataset(source, storage_options=keys)
    listed = lambda: s3_client(s3).list_objects_v2(Bucket="lake", Prefix=f"{name}-state/").get("Contents", [])
    staged = lambda part: [o["Key"] for o in listed() if part in o["Key"]]
    `;

async function fleetJob(rows: number, steps: unknown[], setUp = '', ending = '.lance') {
  const { name } = fresh();
  const source = `s3://lake/${name}${ending}`;
  const keys = { source, target: { uri: milvus.at(name), index: 'FLAT' }, state: `s3://lake/${name}-state` };
  const job = stepJob(steps, { ...keys, executor: { queue: '${QUEUE}' } }, fleet.env());
  const python = (code: string, args = {}) =>
    milvus.python(SCOPE + code.trim(), { name, source, rows_wanted: rows, s3: milvus.s3.options, ...args });
  await python(
    setUp ||
      'write(source, {"id": range(rows_wanted), "title": [f"private text {i}" for i in range(rows_wanted)]}, storage_options=keys)',
  );
  return Object.assign(job, {
    python,
    /** By `verify`, and by pymilvus, whose count includes the doubles that a query hides. */
    async expectWhole(count = rows) {
      expect(await job.expect(0, 'verify')).toMatchObject({ equal: true, rows: { matching: count } });
      expect(await python('result = count(client, name)')).toBe(count);
    },
  });
}

/** Holds every request up until `open()`, but for the first few. */
function holdAfter(passed: number) {
  let [requests, open] = [0, () => {}];
  const opened = new Promise<void>((resolve) => (open = resolve));
  const held = new Set();
  fleet.intercept = async (worker) => void (++requests > passed && held.add(worker) && (await opened));
  return { held, open };
}

test('embedding and a PCA are spread, each text once, and neither the queue nor the state has a secret', async () => {
  const job = await fleetJob(4000, [
    EMBED,
    { pca: { input: 'vector', dims: 4, model_file: 'fleet-pca.json' } },
  ]);
  const monitor = await new Redis({
    port: fleet.redis.port,
    password: fleet.redis.password,
    lazyConnect: true,
  }).monitor();
  onTestFinished(() => monitor.disconnect());
  let traffic = '';
  monitor.on('monitor', (_time, words) => (traffic += `${words.join(' ')}\n`));

  const gate = holdAfter(0);
  const running = job.expect(0, 'sync');
  await until(() => gate.held.size === 3);
  const orders = await job.python(
    'result = [s3_client(s3).get_object(Bucket="lake", Key=key)["Body"].read().decode() for key in staged(".json")]',
  );
  gate.open();
  const first = await running;
  expect(first).toMatchObject({
    rows: { written: 4000 },
    counts: { workers: 3 },
    steps: [{ embedded: 4000 }, { fitted_rows: 4000 }],
  });
  expect([fleet.embedded().length, new Set(fleet.embedded()).size, fleet.endpoint.requests.length]).toEqual([
    4000, 4000, 0,
  ]);
  expect(fleet.endpoints.map(({ requests }) => requests[0].headers.authorization)).toEqual(
    Array(3).fill(`Bearer ${API_KEY}`),
  );
  expect([orders.join(), traffic]).toEqual([
    expect.stringContaining('${EMBED_KEY}'),
    expect.stringContaining('s3://lake/'),
  ]);
  for (const secret of [API_KEY, milvus.s3.options.secret_access_key, fleet.redis.password, 'private text']) {
    expect(orders.join() + traffic + first.stderr + fleet.workers[0].output.stderr).not.toContain(secret);
  }
  await job.expectWhole();
  // The endpoint's noise is below a hundredth, and the values reach 128.
  await job.python(
    `
    given = np.array(given, "f8")
    model = json.load(open(file))
    np.testing.assert_allclose(model["explained_variance"], np.linalg.eigvalsh(np.cov(given.T))[::-1][:4], rtol=1e-4)
    np.testing.assert_allclose([row["vector"] for row in rows(client, name)], (given - model["mean"]) @ np.array(model["components"]).T, atol=0.05)
    same(staged("/fleet/"), [])
    table().update({"title": "'new ' || title"}, "id % 400 = 7")
    table().delete("id < 5")`,
    {
      given: Array.from({ length: 4000 }, (_, id) => vectorOf(`private text ${id}`, 16)),
      file: join(folder, 'fleet-pca.json'),
    },
  );

  await fleet.reset();
  expect((await job.expect(0, 'sync')).rows).toMatchObject({ read: 10, written: 10, deleted: 5 });
  expect([fleet.embedded().length, fleet.endpoint.requests.length]).toEqual([10, 0]);
  await job.expectWhole(3995);
});

test("a killed worker's split is taken over from its checkpoint", async () => {
  const [log, marker] = ['batches.log', 'has-died'].map((name) => join(folder, name));
  const module = save(
    'dies-once.mjs',
    `import { appendFileSync, existsSync, writeFileSync } from 'node:fs';
    import { defineStep } from 'vecferry';
    export default defineStep({ name: 'dies-once', open: (schema) => ({ schema, apply(batch) {
      const first = Number(batch.getChild('id').get(0));
      if (process.argv.includes('worker')) {
        appendFileSync(${JSON.stringify(log)}, first + ' ' + process.pid + '\\n');
      }
      if (first > 2000 && first < 3900 && !existsSync(${JSON.stringify(marker)})) {
        writeFileSync(${JSON.stringify(marker)}, '');
        process.kill(process.pid, 'SIGKILL');
      }
      return batch;
    } }) });`,
  );
  const files = `
    import io
    for place in range(20):
        ids, body = range(4000) if place == 0 else range(3900 + 100 * place, 4000 + 100 * place), io.BytesIO()
        pq.write_table(pa.table({"id": ids, "vector": vectors(len(ids))}), body)
        s3_client(s3).put_object(Bucket="lake", Key=f"{name}/{place:02}.parquet", Body=body.getvalue())`;
  const job = await fleetJob(5900, [{ module: `./${module}` }], files, '/*.parquet');
  const result = await job.expect(0, 'sync');
  expect([existsSync(marker), fleet.workers.length, result.counts.splits, result.rows.written]).toEqual([
    true,
    2,
    20,
    5900,
  ]);
  expect(result.counts.splits_taken_over).toBeGreaterThan(0);
  const batches = readFileSync(log, 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.split(' ').map(Number));
  const ofFirstSplit = batches.filter(([first]) => first < 4000);
  const [dead, heir] = [ofFirstSplit[0][1], ofFirstSplit.at(-1)[1]].map((pid) =>
    ofFirstSplit.filter((batch) => batch[1] === pid).map(([first]) => first),
  );
  expect([dead[0], dead.length > 1, heir[0]]).toEqual([0, true, dead.at(-1)]);
  expect(dead.length + heir.length).toBe(ofFirstSplit.length);
  await job.expectWhole();
});

test('frozen workers that wake during the run, or after a later one, leave no doubled or stale row', async () => {
  const job = await fleetJob(12 * BATCH_ROWS, [EMBED]);
  const frozen = [];
  let [wakesFirst, hasWoken] = [false, false];
  fleet.intercept = async (worker, { input }) => {
    if (frozen.length < 2 && !frozen.some((one) => one.worker === worker)) {
      frozen.push({ worker, texts: new Set() });
      worker.child.kill('SIGSTOP');
    }
    const [own, first] = [frozen.find((one) => one.worker === worker), frozen[0]];
    input.forEach((text) => own?.texts.add(text));
    // The third worker has the first one's batch. That one now wakes, and the two race for it.
    wakesFirst = !own && !hasWoken && first.texts.has(input[0]);
    if (wakesFirst) {
      hasWoken = first.worker.child.kill('SIGCONT');
    }
  };
  const first = await job.expect(0, 'sync');
  expect([hasWoken, first.rows.written, first.stderr]).toEqual([
    true,
    12 * BATCH_ROWS,
    expect.stringContaining('gone silent'),
  ]);
  await job.expectWhole();

  fleet.intercept = undefined;
  const { worker: sleeper, texts } = frozen[1];
  const ids = [...texts].map((text) => Number(text.split(' ')[2]));
  await job.python(
    `table().update({"title": "'new ' || title"}, f"id >= {low} and id < {low + 20}"); table().delete(f"id = {low + 20}")`,
    { low: Math.min(...ids) },
  );
  expect((await job.expect(0, 'sync')).rows).toMatchObject({ written: 20, deleted: 1 });
  sleeper.child.kill('SIGCONT');
  await sleep(500);
  sleeper.child.kill('SIGTERM');
  expect((await sleeper.done).code).toBe(0);
  await job.expectWhole(12 * BATCH_ROWS - 1);
  await job.python(
    `same(len(rows(client, name, filter='title like "new%"')), 20); same(staged("/fleet/"), [])`,
  );
});

test('a Redis that restarts empty loses no row, and workers join and leave in the middle', async () => {
  const job = await fleetJob(40 * BATCH_ROWS, [EMBED]);
  const [leaver] = fleet.workers;
  let gate = holdAfter(24);
  const running = job.expect(0, 'sync');
  await until(() => gate.held.size === 3);
  await fleet.redis.restart();
  const { open } = gate;
  gate = holdAfter(60);
  open();

  await until(() => gate.held.size === 3);
  leaver.child.kill('SIGTERM');
  const joiner = await fleet.add();
  await until(() => gate.held.has(joiner));
  gate.open();
  expect(await leaver.done).toMatchObject({ code: 0, json: { status: 'ok' } });
  expect(await running).toMatchObject({ rows: { written: 40 * BATCH_ROWS }, counts: { workers: 4 } });
  expect(fleet.endpoint.requests).toEqual([]);
  // The queue has forgotten who held what, so two workers may have done each of the six batches that were held.
  expect(fleet.embedded().length).toBeLessThanOrEqual(46 * BATCH_ROWS);
  await job.expectWhole();
});

test('a run that is killed carries on from its checkpoint, and clears what it had staged', async () => {
  const job = await fleetJob(
    20_000,
    [],
    'write(source, {"id": range(20_000), "vector": vectors(20_000, 128)}, storage_options=keys)',
  );
  const flags = ['--set', 'checkpoint_every=1ms'];
  expect((await job.start(['sync', ...flags], dieAt('after write', 3)).done).code).toBeNull();
  const resumed = await job.expect(0, 'sync');
  expect([resumed.rows.read < 20_000, resumed.counts.splits > 0]).toEqual([true, true]);
  await job.expectWhole();
  await job.python('same(staged("/fleet/"), [])');
});
