// Runs into Milvus 2.3.5 that are killed or lose their server, and targets that change behind the job's back.
import { setTimeout as sleep } from 'node:timers/promises';
import { defineSource } from 'vecferry';
import { Field, FixedSizeList, Float32, Int64, Table, Utf8, vectorFromArray } from 'vecferry/arrow';
import { describe, expect, test } from 'vitest';
import { startLite2, startLite3, startMilvus } from '../../servers/milvus.js';
import { pauseAt } from '../../support/dying.js';
import { milvusJob } from '../../support/milvus-job.js';
import { repeats } from '../../support/repeats.js';
import { seeded } from '../../support/seeded.js';
import { useServer } from '../../support/server.js';

const ROWS = 6000;
const ITEMS = `write(path, {'id': range(${ROWS}), 'title': [f'item {i}' for i in range(${ROWS})], 'vector': vectors(${ROWS})}, max_rows_per_file=1000)`;
const AUTO_IDS = `create(client, name, {'pk': ('INT64', {'auto_id': True}), **ITEM_FIELDS})`;
const PARTITION_KEY = `create(client, name, {**ITEM_FIELDS, 'title': ('VARCHAR', {'max_length': 20, 'is_partition_key': True})}, num_partitions=2)`;
const SMALL = { checkpoint_every: '0s', target: { batch_bytes: '10KB' } };

const passAll = () => undefined;
const isWrite = ({ method }) => method === 'Insert' || method === 'Upsert';
const atOnce = (concurrency: number) => ({ target: { concurrency } });

/** The moment after Milvus has applied a run's `nth` call that `picks`, and before its answer. */
function applied(picks, nth = 1) {
  let seen = 0;
  return (call) => picks(call) && ++seen === nth && call.pass();
}

async function finish(job, more = {}) {
  const { code, json, stderr } = await job.run(more);
  expect(code, stderr).toBe(0);
  await job.expectEqual();
  return json.rows;
}

describe('Milvus 2.3.5', () => {
  const milvus = useServer(startMilvus);

  test('killed at each boundary, with another concurrency each time, a run carries on where it was', async () => {
    const job = await milvusJob(milvus, ITEMS, SMALL, passAll);
    await job.dieWhen(applied(({ method }) => method === 'CreateCollection'));
    await job.dieAt('after write', 3, atOnce(4));
    await job.dieAt('before checkpoint', 1, atOnce(1));
    await job.dieAt('after checkpoint', 2, atOnce(3));
    const { read, written } = await finish(job, atOnce(2));
    expect([read < ROWS, written > 0]).toEqual([true, true]);

    await job.python(`
      lance.dataset(path).delete('id % 10 = 0')
      lance.dataset(path).update({'title': "'changed'"}, where='id % 10 = 1')`);
    await job.dieAt('after delete');
    await job.dieAt('after finish');
    expect(await finish(job)).toMatchObject({ written: 0, deleted: 0 });

    job.calls.length = 0;
    expect((await job.sync()).rows).toMatchObject({ read: 0, written: 0 });
    const methods = job.calls.map(({ method }) => method);
    expect(methods.filter((method) => /^(Load|Flush|Create|Insert|Upsert|Delete)/.test(method))).toEqual([]);
    expect(methods.filter((method) => method === 'Query').length).toBeLessThanOrEqual(2);
  });

  test.for([
    ...repeats(['a new collection', '', 1]),
    ['one with auto IDs', AUTO_IDS, 2],
    ['one with a partition key', PARTITION_KEY, 3],
  ] as const)(
    'kills at random moments, while the source changes, leave each row once in %s',
    async ([, setUp, salt]) => {
      const random = seeded(salt);
      const job = await milvusJob(milvus, `${ITEMS}\n${setUp}`, SMALL, passAll);
      for (let round = 0; round < 3; round++) {
        const nth = 1 + Math.floor(6 * random());
        const delay = 20 * random();
        const isApplied = round !== 1;
        let seen = 0;
        await job.dieWhen(
          async (call) =>
            (isWrite(call) || call.method === 'Delete') &&
            ++seen === nth &&
            (await Promise.all([isApplied && call.pass(), sleep(delay)])),
          atOnce(1 + Math.floor(4 * random())),
        );
        await job.python(`
        lance.dataset(path).delete('id % 97 = ${round}')
        lance.dataset(path).update({'title': "'round ${round}'"}, where='id % 7 = ${round}')`);
      }
      await finish(job, { target: { batch_bytes: '100KB' } });
    },
  );

  test('an append with no key carries on, whether or not its last batch arrived', async () => {
    const job = await milvusJob(milvus, ITEMS, { ...SMALL, mode: 'append', key: [] }, passAll);
    await job.dieWhen(applied(({ method }) => method === 'CreateCollection'));
    await job.dieWhen(applied(isWrite, 3));
    await job.dieAt('before write', 2);
    expect((await finish(job)).written).toBeLessThan(ROWS);
    await expect(job.sync()).rejects.toThrow('a second run would add rows twice');
  });

  test('batches that finish out of order, and then a kill, lose no row', async () => {
    const job = await milvusJob(milvus, ITEMS, { target: SMALL.target }, passAll);
    let writes = 0;
    await job.dieWhen(async (call) => {
      const nth = isWrite(call) && ++writes;
      // The second never reaches Milvus, and the third does but is never answered, while later ones pass.
      if (nth === 2 || nth === 3) {
        await (nth === 3 && call.pass());
        await new Promise(() => {});
      }
      return nth === 10;
    }, atOnce(4));
    expect((await finish(job)).written).toBeLessThan(ROWS);
  });

  test('a write that is applied and then stalls, and a delete whose reply is cut, are repeated safely', async () => {
    const keys = { target: { ...SMALL.target, timeout: '3s' } };
    const job = await milvusJob(milvus, ITEMS, keys, ({ method, nth, pass }) => {
      if (method === 'Insert' && nth === 3) {
        return pass().then(() => new Promise(() => {}));
      }
      return method === 'Delete' && nth === 1 ? pass().then(() => 'cut') : undefined;
    });
    expect((await job.sync()).retries).toBeGreaterThan(0);
    await job.python(`lance.dataset(path).delete('id < 50')`);
    expect(await job.sync()).toMatchObject({ rows: { deleted: 50 }, retries: 1 });
    await job.expectEqual();
  });

  test('a collection or partition that is dropped, made anew or emptied is filled again', async () => {
    const job = await milvusJob(milvus, 'items(path, 300)', { target: { partition: 'spring' } });
    await job.sync();
    const others = `[{'id': -i, 'title': 'x', 'vector': [1, 2, 3, 4]} for i in range(1, 301)]`;
    for (const [harm, lost] of [
      ['client.drop_collection(name)', 300],
      [`client.delete(name, filter='id >= 0')`, 300],
      [`client.delete(name, filter='id < 40')`, 40],
      // As many rows as before, so only the ID tells.
      [`client.drop_collection(name); create(client, name, ITEM_FIELDS); refill()`, 300],
      [
        `client.release_collection(name); client.drop_partition(name, 'spring'); client.load_collection(name); refill()`,
        300,
      ],
    ]) {
      await job.python(
        `refill = lambda: (client.create_partition(name, 'spring'), client.insert(name, ${others}, partition_name='spring'))\n${harm}`,
      );
      expect((await job.sync()).rows.written, harm).toBe(lost);
      await job.python(`client.delete(name, filter='id < 0')`);
      await job.expectEqual();
    }
  });

  test.for([
    ['its own collection', ''],
    ['one with auto IDs', AUTO_IDS],
  ])(
    'verify --repair mends a missing, an altered and a doubled row in %s, and keeps a foreign one',
    async ([, setUp]) => {
      const job = await milvusJob(milvus, `items(path, 300)\n${setUp}`);
      await job.sync();
      await job.python(`
      row = lambda i, title: {'id': i, 'title': title, 'vector': [i, i + 0.5, i + 1, i + 1.5]}
      client.delete(name, filter='id in [1, 2]')
      client.insert(name, [row(2, 'altered'), row(3, 'item 3'), row(-1, 'foreign')])`);
      const { code, json } = await job.run({}, ['verify', '--repair']);
      expect([code, json.rows]).toEqual([
        3,
        { matching: 300, missing: 0, extra: 1, different: 0, duplicate: 0 },
      ]);
      expect(json.repaired).toMatchObject({ found: { missing: 1, different: 1, duplicate: 1 }, written: 3 });
      await job.python(`same(count(client, name, 'id == -1'), 1); client.delete(name, filter='id == -1')`);
      await job.expectEqual();
    },
  );

  test.for([
    ['its own collection', ''],
    [
      'an empty one whose dynamic field others write to',
      'create(client, name, ITEM_FIELDS, enable_dynamic_field=True)',
    ],
    ['one with auto IDs', AUTO_IDS],
  ])('--follow writes a key again and again through one writer, in %s', async ([, setUp]) => {
    const job = await milvusJob(milvus, setUp);
    const isShared = setUp.includes('dynamic');
    const version = (title: string, partition: string) =>
      new Table({
        id: vectorFromArray([1n], new Int64()),
        title: vectorFromArray([title], new Utf8()),
        vector: vectorFromArray([[1, 2, 3, 4]], new FixedSizeList(4, new Field('item', new Float32()))),
        $partition: vectorFromArray([partition], new Utf8()),
      }).batches[0];
    const stop = new AbortController();
    const found = [];
    async function* follow() {
      if (isShared) {
        await job.python(
          `client.upsert(name, [{**rows(client, name)[0], 'note': 'theirs'}], partition_name='a')`,
        );
      }
      for (const [position, partition] of ['a', 'b', 'c', 'b'].entries()) {
        const rows = version(`v${position}`, partition);
        yield { position, hasUniqueKeys: true, isHistory: true, read: () => [{ rows }] };
        found.push(
          await job.python(
            `result = [count(client, name), *[[row['title'], row.get('note')] for row in rows(client, name, partition_names=['${partition}'])]]`,
          ),
        );
      }
      stop.abort();
    }
    const first = version('first', 'a');
    const open = () => ({
      schema: first.schema,
      position: -1,
      read: async function* () {
        yield first;
      },
      follow,
    });
    const plugins = [defineSource({ name: 'live', open })];
    await job.sync({ source: 'live:rows', plugins }, { follow: true, signal: stop.signal });
    expect(found).toEqual([0, 1, 2, 3].map((n) => [1, [`v${n}`, isShared ? 'theirs' : null]]));
  });
});

describe('Milvus 2.3.5, killed and started again', () => {
  const milvus = useServer(() => startMilvus());

  test('a first sync, one that reads old rows and a replace all outlast it', async () => {
    const slow = { target: { ...SMALL.target, max_rate: '1000 rows/s' } };
    const jobs = [
      await milvusJob(milvus, ITEMS, slow),
      await milvusJob(milvus, `${ITEMS}\n${AUTO_IDS}`, slow),
      await milvusJob(milvus, ITEMS, { ...slow, mode: 'replace' }),
    ];
    const runs = await Promise.all(jobs.map((job) => pauseAt('after write', 2, (env) => job.start({}, env))));
    const [, ...ends] = await Promise.all([milvus.restart(), ...runs.map(({ resume }) => resume())]);
    for (const [index, { code, stderr }] of ends.entries()) {
      expect(code, stderr).toBe(0);
      await jobs[index].expectEqual();
    }
  });
});

describe.each([
  ['Milvus Lite 3', startLite3],
  ['Milvus Lite 2.5', startLite2],
])('%s', (_name, start) => {
  const milvus = useServer(start);

  test('a collection that is made anew with as many rows is noticed', async () => {
    const job = await milvusJob(milvus, 'items(path, 100)');
    await job.sync();
    expect((await job.sync()).rows.written).toBe(0);
    await job.python(`
      client.drop_collection(name)
      create(client, name, ITEM_FIELDS)
      client.insert(name, [{'id': i, 'title': 'x', 'vector': [1, 2, 3, 4]} for i in range(100)])`);
    expect((await job.sync()).rows.written).toBe(100);
    await job.expectEqual();
  });
});
