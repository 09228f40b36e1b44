// What workers do for each kind of job, against a run that has none, and what they say when they cannot.
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { check, sync, verify } from 'vecferry';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { QueueServer } from '../../../src/engine/fleet/redis.js';
import { freePort } from '../../servers/process.js';
import { badLink, shortenWaits } from '../../support/bad-link.js';
import { folder, fresh, readRejects, ROOT, save, start, vecferry, until } from '../../support/command.js';
import { API_KEY, EMBED, useFleet } from '../../support/fleet.js';
import { python } from '../../support/oracle.js';
import { stepJob } from '../../support/step-job.js';

const fleet = useFleet();
beforeEach(async () => {
  await fleet.reset(2);
  Object.entries(fleet.env()).forEach(([name, value]) => vi.stubEnv(name, value));
});

const TITLES = (rows: number, title = 'i') =>
  `write(source, {"id": range(${rows}), "title": [f"text {${title}}" for i in range(${rows})]})`;

/** Through the library, from a job file. */
async function fleetJob(setUp: string, steps: unknown[], keys = {}) {
  const job = stepJob(steps, { executor: { queue: '${QUEUE}' }, ...keys }, fleet.env());
  await python(setUp, job.paths);
  const { name } = fresh();
  const file = () => join(folder, save(`${name}.yaml`, JSON.stringify(job.spec)));
  const messages: string[] = [];
  const run = (set = {}, options = {}) =>
    sync(file(), { set, onMessage: ({ text }) => messages.push(text), ...options });
  return {
    ...job,
    messages,
    sync: run,
    async syncAndVerify() {
      const result = await run();
      expect(await verify(file())).toMatchObject({ equal: true });
      return result;
    },
  };
}

test('with no step, workers read the splits, and values of every type arrive as they are', async () => {
  const job = await fleetJob('lance.write_dataset(awkward_table(), source)', []);
  expect((await job.syncAndVerify()).counts).toMatchObject({ splits: 1, workers: 1 });
  await python('same_table(lance.dataset(target).to_table(), lance.dataset(source).to_table())', job.paths);
});

test('with workers, values of CSV reach a text column as they are written', async () => {
  const source = join(folder, save('versions.csv', 'id,v\n1,3.10\n2,5\n'));
  const table = `lance.write_dataset(pa.schema({'id': pa.int64(), 'v': pa.string()}).empty_table(), target)`;
  const job = await fleetJob(table, [], { source });
  await job.syncAndVerify();
  await python(`same(lance.dataset(target).to_table()['v'].to_pylist(), ['3.10', '5'])`, job.paths);
});

test.each([
  [
    'float32 with a large mean',
    '(random.standard_normal((6000, 24)) * 0.8 ** np.arange(24) + 1e3).astype("f4")',
    5,
  ],
  [
    'spreads that need the exact pass',
    '(random.standard_normal((90_000, 24)) * 0.5 ** np.arange(24)).astype("f4")',
    16,
  ],
])("both passes of a PCA run on workers, and give NumPy's model: %s", async (_, matrix, dims) => {
  const source = join(folder, `${fresh().name}/*.parquet`);
  const given = `random = np.random.default_rng(1); given = ${matrix}`;
  const job = await fleetJob(
    `
    ${given}
    os.mkdir(os.path.dirname(source))
    ends = [0, *range(10, 200, 10), 2000, len(given)]
    for start, end in zip(ends, ends[1:]):
        pq.write_table(pa.table({"id": range(start, end), "vector": list(given[start:end])}), source.replace("*", f"{start:05}"))`,
    [{ pca: { input: 'vector', dims } }],
    { source },
  );
  const { steps, counts } = await job.syncAndVerify();
  expect(counts.splits).toBe(21 * (dims === 5 ? 2 : 3));
  expect(steps[0].neighbours_kept).toBeGreaterThan(0.3);
  await python(
    `
    ${given}
    model, given = json.load(open(file)), given.astype("f8")
    same(model["rows"], len(given))
    np.testing.assert_allclose(model["explained_variance"], np.linalg.eigvalsh(np.cov(given.T))[::-1][:dims], rtol=1e-6)
    np.testing.assert_allclose(model["mean"], given.mean(0), rtol=1e-9, atol=1e-8)
    found = lance.dataset(target).to_table().sort_by("id")["vector"].to_pylist()
    np.testing.assert_allclose(found, (given - model["mean"]) @ np.array(model["components"]).T, atol=1e-5)`,
    { ...job.paths, dims, file: steps[0].model_file },
  );
  // The ledger has what a run with no workers would have put there.
  await python(
    'pq.write_table(pa.table({"id": [-1], "vector": [np.ones(24, "f4")]}), source.replace("*", "new"))',
    job.paths,
  );
  const later = await job.syncAndVerify();
  expect([later.rows.written, later.counts.splits]).toEqual([1, 1]);
});

test('bad rows, chunks, a join and reports come out as without workers', async () => {
  const other = fresh().path;
  const steps = [
    { derive: { number: "CAST(CASE WHEN id % 700 = 3 THEN 'x' ELSE '1' END AS INTEGER)" } },
    { join: { with: other, match: { id: 'id' }, columns: { label: 'label' } } },
    { chunk: { input: 'title', size: 16, overlap: 0 } },
    EMBED,
    { filter: 'id % 5 <> 0' },
  ];
  const setUp = `${TITLES(1500, 'str(i) * 6')}; write("${other}", {"id": range(1500), "label": ["a"] * 1500})`;
  const [spread, alone] = [
    await fleetJob(setUp, steps, { max_rejects: 9 }),
    await fleetJob(TITLES(1500, 'str(i) * 6'), steps, { max_rejects: 9 }),
  ];
  const [ours, theirs] = [await spread.sync(), await alone.sync({ executor: 'local' })];
  const chunks = ours.steps[3].rows;
  expect([ours.rows, ours.steps[1], chunks, fleet.embedded().length > 0]).toEqual([
    theirs.rows,
    theirs.steps[1],
    theirs.steps[3].rows,
    true,
  ]);
  expect([ours.rows.rejected, readRejects(ours.rejects)]).toEqual([3, readRejects(theirs.rejects)]);
  await python(
    `
    ours, theirs = (lance.dataset(path).to_table() for path in paths)
    same(ours.drop_columns("vector").to_pylist(), theirs.drop_columns("vector").to_pylist())
    np.testing.assert_allclose(ours["vector"].to_pylist(), theirs["vector"].to_pylist(), atol=0.05)`,
    { paths: [spread.paths.target, alone.paths.target] },
  );
});

test('where the cache is kept, a text that two workers embed has one vector, and a later run embeds none', async () => {
  const job = await fleetJob(TITLES(2000, 'i % 300'), [EMBED, { dedupe: { by: ['id'] } }], {
    mode: 'replace',
  });
  fleet.intercept = () =>
    until(() => fleet.workers.every(({ endpoint }) => endpoint.requests.at(-1)?.at > since)).then(
      () => false,
    );
  const since = Date.now();
  await job.syncAndVerify();
  expect([fleet.embedded().length > 300, fleet.endpoint.embedded]).toEqual([true, []]);
  await python(
    'same(len({tuple(v) for v in lance.dataset(target).to_table()["vector"].to_pylist()}), 300)',
    job.paths,
  );
  await fleet.reset(2);
  expect((await job.syncAndVerify()).rows.written).toBe(2000);
  expect([fleet.embedded(), fleet.endpoint.embedded]).toEqual([[], []]);
});

test("workers embed a query's rows", async () => {
  const job = await fleetJob(TITLES(900, 'i % 300'), [{ dedupe: { by: ['title'] } }, EMBED], { key: 'id' });
  expect((await job.syncAndVerify()).rows.written).toBe(300);
  expect([fleet.embedded().length, fleet.endpoint.embedded]).toEqual([300, []]);
});

test('workers load and resize a folder of images', async () => {
  const addPhotos = (name: string) =>
    cpSync(join(ROOT, 'examples/training/photos'), join(folder, 'photos', name), { recursive: true });
  addPhotos('first');
  const resize = { image_resize: { input: 'image_data', width: 8, height: 8, format: 'png' } };
  const job = await fleetJob('', [resize], {
    source: 'pictures',
    datasets: { pictures: { uri: 'images:photos/', id: 'path' } },
  });
  // These few are the sample by which the run plans its target, and it loads those itself.
  await job.sync();
  addPhotos('later');
  expect(await job.syncAndVerify()).toMatchObject({
    rows: { written: 6 },
    counts: { files_read: 6, workers: 1 },
  });
});

test('a file that a worker has fetched is fetched again once it is edited', async () => {
  const fetch = { fetch: { input: 'title', output: 'data', base: folder } };
  const job = await fleetJob(TITLES(1200), [fetch]);
  Array.from({ length: 1200 }, (_, id) => save(`text ${id}`, 'old'));
  await job.sync();
  expect((await job.sync()).rows.read).toBe(0);
  save('text 1199', 'new');
  expect(await job.sync()).toMatchObject({
    rows: { written: 1 },
    counts: { workers: 1 },
    steps: [{ fetched: 1 }],
  });
  await python(
    'same(lance.dataset(target).to_table(filter="id = 1199")["data"].to_pylist(), [b"new"])',
    job.paths,
  );
});

test('a part that is damaged is made again', async () => {
  const job = await fleetJob(TITLES(3000), [EMBED]);
  let open = () => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  fleet.intercept = (_worker, { input }) => (input.includes('text 0') ? opened : undefined);
  const running = job.syncAndVerify();
  const part = await until(
    () => existsSync(job.spec.state) && job.stateFiles('fleet').find((path) => /\/o[\w-]+\.out$/.test(path)),
  );
  writeFileSync(part, readFileSync(part).fill(7, 500, 504));
  open();
  expect((await running).rows.written).toBe(3000);
  expect(job.messages).toContain(`${part} is absent or damaged, and is made again`);
  expect([fleet.endpoint.embedded, job.stateFiles('fleet')]).toEqual([[], []]);
});

test('when a worker finds the source changed, the run reads its own snapshot', async () => {
  await fleet.reset(0);
  const job = await fleetJob('items(source, 100)', []);
  const running = job.sync();
  await until(() => job.messages.some((text) => text.startsWith('no worker is on redis://127.0.0.1:')));
  await python('lance.dataset(source).delete("id < 10")', job.paths);
  await fleet.add();
  expect((await running).rows.written).toBe(100);
  expect(job.messages.join()).toMatch(
    /worker \S+ finds the source changed since the run began, so the run reads the source itself/,
  );
});

test('workers read for expressions too, unless a variable gives them other columns', async () => {
  const uri = join(folder, `${fresh().name}/*.parquet`);
  const job = await fleetJob(
    `
    os.mkdir(os.path.dirname(source["uri"]))
    for part in range(20):
        ids = range(100 * part, 100 * part + 100)
        pq.write_table(pa.table({"id": ids, "a": ["a"] * 100, "b": ["b"] * 100}), source["uri"].replace("*", f"{part:02}"))`,
    [{ filter: 'id % 2 = 0' }],
    { source: { uri, columns: ['id', '${COLUMN:-a}'] }, mode: 'replace', key: [] },
  );
  const found = () =>
    python(
      'result = [list(row.items())[1] for row in lance.dataset(target).to_table().to_pylist()]',
      job.paths,
    );
  expect([(await job.sync()).counts.splits, await found()]).toEqual([20, Array(1000).fill(['a', 'a'])]);
  vi.stubEnv('COLUMN', 'b');
  await job.sync({}, { allowDeletes: true });
  expect(await found()).toEqual(Array(1000).fill(['b', 'b']));
  expect(job.messages.join()).toContain("its variables give the source other options than the run's");
});

test('a worker that has loaded a module refuses work once that file has changed', async () => {
  await fleet.reset(1);
  const write = (mark: string) =>
    save(
      'mark.mjs',
      `export const columns = { mark: 'string' }; export default () => ({ mark: '${mark}' });`,
    );
  const job = await fleetJob(TITLES(3000), [{ module: `./${write('old')}` }]);
  await job.expect(0, 'sync');
  write('new');
  expect((await job.expect(2, 'sync')).error).toMatchObject({
    message: expect.stringContaining("its step module differs from the run's"),
    hint: expect.stringContaining('restart the workers'),
  });
  await fleet.reset(0).then(() => fleet.add());
  await job.expect(0, 'sync');
  await python('same(set(lance.dataset(target).to_table()["mark"].to_pylist()), {"new"})', job.paths);
});

test("one worker's fault leaves the work to the others, and the fault of all ends the run", async () => {
  const job = await fleetJob(TITLES(3000), [EMBED]);
  const unfit = await fleet.add({ EMBED_KEY: undefined });
  fleet.intercept = () => until(() => unfit.output.stderr.includes('EMBED_KEY')).then(() => false);
  await job.syncAndVerify();
  expect(job.messages.join()).toMatch(
    /worker \S+: the environment variable EMBED_KEY is not set.*its splits go to the others/,
  );

  await fleet.reset(2);
  fleet.intercept = (_worker, _request, response) =>
    !!response.writeHead(401).end(`{"error": {"message": "bad key ${API_KEY}"}}`);
  const error = await job.sync({}, { full: true }).catch((thrown) => thrown);
  expect(error).toMatchObject({
    status: 'invalid',
    message: expect.stringMatching(/^worker \S+: http:.* answers 401: bad key \*\*\*$/),
  });
  await expect.poll(() => job.stateFiles('fleet'), { timeout: 30_000 }).toEqual([]);
});

test('a missing worker, a wrong queue and a secret in the job are each named, with the remedy', async () => {
  const job = await fleetJob(TITLES(10), [EMBED]);
  const failure = (set) =>
    job.sync(set).catch(({ status, message, hint }) => `${status}: ${message}; ${hint}`);
  const port = await freePort();
  expect(await failure({ 'executor.queue': `redis://:hidden@127.0.0.1:${port}` })).toBe(
    `failed: cannot reach the queue redis://127.0.0.1:${port}: connect ECONNREFUSED 127.0.0.1:${port}; check the address, and that Redis is running`,
  );
  expect(await failure({ 'executor.queue': `redis://127.0.0.1:${fleet.redis.port}` })).toMatch(
    /^invalid: cannot reach the queue .*NOAUTH.*check the password/,
  );
  expect(await failure({ 'executor.queue': `${fleet.redis.url}/3`, retry_for: '1s' })).toMatch(
    /^failed: no worker is on redis:\/\/127.0.0.1:\d+\/3 \(waited for 1.0s\); start one with vecferry worker --queue/,
  );
  expect(existsSync(job.paths.target)).toBe(false);

  const written = [
    'source: a.lance',
    'target: b.lance',
    'executor: {queue: "redis://h"}',
    'steps:',
    '  - embed_text: {input: t, model: m, endpoint: "http://h", api_key: sk-written}',
  ];
  const refused = await vecferry('check', save('secret.yaml', written.join('\n')));
  expect([refused.code, refused.stderr]).toEqual([
    2,
    'secret.yaml:5:69 embed_text.api_key holds a secret, and none is sent to workers; write it as ${NAME}, and set NAME for each worker\n',
  ]);
  // A program has no ${NAME}. Its secret goes by the name of the variable that it came from.
  await check('secret.yaml', {
    cwd: folder,
    set: { steps: [{ embed_text: { ...EMBED.embed_text, endpoint: 'http://h', api_key: API_KEY } }] },
  });
  expect(await start(['worker'], { env: { VECFERRY_QUEUE: 'localhost:6379' } }).done).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('must be a URL such as redis://'),
  });
});

test('a connection to the queue that stalls is replaced, and its command is sent again', async () => {
  const port = await badLink(fleet.redis.port, ['stall', ({ text }) => text.includes('zrem')]);
  shortenWaits((ms) => ms === 15_000);
  const url = `redis://:${encodeURIComponent(fleet.redis.password)}@127.0.0.1:${port}`;
  const server = await QueueServer.open({ url, display: 'queue' });
  onTestFinished(() => server.close());
  await server.signOut('nobody');
  expect((await server.workers()).length).toBeGreaterThanOrEqual(2);
});
