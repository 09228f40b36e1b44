// `vecferry import` into Milvus 2.3.5 on S3, of files that pyarrow, Polars and pymilvus wrote.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { importFiles } from 'vecferry';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startFaultProxy } from '../../servers/fault-proxy.js';
import { decodeRequest } from '../../servers/grpc.js';
import { startMilvusOnS3 } from '../../servers/milvus.js';
import { countCalls, stagingOn } from '../../support/bulk.js';
import { folder, fresh, inProcess, save, start } from '../../support/command.js';
import { useServer } from '../../support/server.js';

const milvus = useServer(startMilvusOnS3);

/** `put(name, content)` stores a table as Parquet, a list as mjson, or bytes; `table(ids)` and `some(ids)` make items. */
const PUT = `
    import io
    some = lambda ids, title="item": [{"id": i, "title": title, "vector": [i, 0.5, 1, 2]} for i in ids]
    plain = pa.schema({"id": pa.int64(), "title": pa.string(), "vector": pa.list_(pa.float32())})
    table = lambda *given: pa.Table.from_pylist(some(*given), plain)
    def put(file, content):
        body = io.BytesIO()
        if isinstance(content, pa.Table):
            pq.write_table(content, body)
        else:
            body.write(content if isinstance(content, bytes) else json.dumps({"rows": content}).encode())
        s3_client(s3).put_object(Bucket="lake", Key=f"{name}/{file}", Body=body.getvalue())`;

async function importJob(setUp: string, keys = {}) {
  const { name } = fresh();
  const [staging, s3] = [stagingOn(milvus), milvus.s3.options];
  const proxy = await startFaultProxy(milvus.port, (call) => job.intercept(call));
  onTestFinished(proxy.stop);
  const spec = (more) => ({
    source: { uri: `s3://lake/${name}/`, s3 },
    ...keys,
    ...more,
    target: { uri: milvus.at(name, proxy.port), ...staging.options, ...keys.target, ...more.target },
  });
  const job = {
    name,
    staging,
    intercept: () => undefined,
    imports: () => countCalls(proxy.calls, 'Import'),
    python: (code: string) => milvus.python(PUT + code, { name, s3, folder }),
    start: (more = {}, ...flags: string[]) =>
      start(['import', save(`${name}.yaml`, JSON.stringify(spec(more))), ...flags]),
    /** Gives the reports by the files' names. */
    async run(more = {}) {
      const { files } = await importFiles(spec(more), { cwd: folder });
      return Object.fromEntries(files.map((report) => [report.file.split('/').at(-1), report]));
    },
    async dieWhen(moment, signal = 'SIGKILL') {
      const { child, done } = job.start();
      job.intercept = async (call) =>
        (await moment(call)) ? (child.kill(signal), done.then(() => 'cut')) : undefined;
      const ending = { code: 1, stderr: expect.stringMatching(/error: interrupted\nhint: .*\n$/) };
      expect(await done).toMatchObject(signal === 'SIGKILL' ? { code: null } : ending);
      job.intercept = () => undefined;
    },
  };
  await job.python(setUp);
  return job;
}

test('each file goes in place, is converted, or fails with its reason, and a second run takes only what is new', async () => {
  const job = await importJob(`
    create(client, name, ITEM_FIELDS)
    put("a.parquet", table(range(10)))
    put("b-long.json", some([20]) + some([21], "x" * 21))
    put("c-cut.parquet", b"PAR1\\x15\\x00")
    put("d-twice.parquet", table([30, 31, 30]))
    frame = pl.from_arrow(table(range(40, 50))).cast({"id": pl.Int32, "vector": pl.Array(pl.Float32, 4)})
    put("e-polars.parquet", frame.to_arrow())
    put("f-quoted.json", [{**row, "id": str(2**53 + 1)} for row in some([0])])
    put("g-other.parquet", table([60]).rename_columns(["id", "titel", "vector"]))
    put("h-empty.json", [])
    put("h-nothing.json", b"")
    put("_SUCCESS", b"")`);
  const { code, stdout } = await job.start().done;
  expect(code).toBe(3);
  expect(
    stdout
      .replaceAll(`s3://lake/${job.name}/`, '')
      .split('\n')
      .filter((line) => /^\w/.test(line)),
  ).toEqual([
    'imported  a.parquet: 10 rows, in place',
    `failed    b-long.json: row 2 (id=21), column "title": 21 bytes, but ${job.name}.title holds 20`,
    'failed    c-cut.parquet: c-cut.parquet is cut off: it has no Parquet footer',
    'failed    d-twice.parquet: row 3 (id=30), column "id": this key occurs more than once in the file',
    'imported  e-polars.parquet: 10 rows, converted (column "id" is int32, and Milvus takes int64)',
    expect.stringMatching(
      /^imported {2}f-quoted.json: 1 row, converted \(Milvus refused it as it was: .*9007199254740993/,
    ),
    expect.stringMatching(/^failed {4}g-other.parquet: .* no field for column "titel".*did you mean "title"/),
    'imported  h-empty.json: 0 rows',
    'failed    h-nothing.json: h-nothing.json is empty',
    expect.stringMatching(/^imported 4 of 9 files, 21 rows, into .*; 5 failed$/),
  ]);
  await job.python(`
    same([row["id"] for row in rows(client, name)], [*range(10), *range(40, 50), 2**53 + 1])
    put("b-long.json", some([20, 21]))
    put("i-overlap.parquet", table([9, 10], "later"))`);

  const before = job.imports();
  const reports = await job.run({ source: { uri: `s3://lake/${job.name}/[abi]*`, s3: milvus.s3.options } });
  expect(reports).toMatchObject({
    'a.parquet': { status: 'unchanged' },
    'b-long.json': { status: 'imported', how: 'in place', rows: 2 },
    'i-overlap.parquet': { status: 'imported', how: 'converted', rows: 2, upserted: 1 },
  });
  expect(job.imports() - before).toBe(2);
  await job.python(`
    same(count(client, name), 24)
    same([row["title"] for row in rows(client, name, filter="id in [8, 9, 10]")], ["item", "later", "later"])`);
  await job.staging.expectEmpty();
});

test("files on disk are copied, few at a time; pymilvus's own keep their dynamic keys and packed vectors", async () => {
  const job = await importJob(`
    from pymilvus.bulk_writer import BulkFileType, LocalBulkWriter
    fields = {"id": ("VARCHAR", {"max_length": 9}), "doc": ("JSON", {}), "bits": ("BINARY_VECTOR", {"dim": 16})}
    create(client, name, fields, load=False, enable_dynamic_field=True)
    from pymilvus import CollectionSchema
    schema = CollectionSchema.construct_from_dict(client.describe_collection(name))
    for kind in ("JSON", "PARQUET"):
        writer = LocalBulkWriter(schema, f"{folder}/{name}", file_type=getattr(BulkFileType, kind))
        writer.append_row({"id": kind, "doc": {"a": [1]}, "bits": bytes([255, 1]), "big": 2**53 + 1})
        writer.commit()
    with open(f"{folder}/{name}/lines.jsonl", "w") as lines:
        lines.write('{"id": "one", "doc": "{}", "bits": "/wE=", "big": 1}\\n{"id": "two", "doc": {}, "bits": "/wE="}\\n')`);
  const more = { source: job.name, target: { max_tasks: 1, load: true } };
  const running = new Set<string>();
  let most = 0;
  job.intercept = async ({ method, pass, chunks }) => {
    if (method === 'Import') {
      most = Math.max(most, running.add(decodeRequest(method, chunks).files[0]).size);
    }
    const answer = await pass();
    if (method === 'GetImportState' && /progress_percent.{2}100/s.test(answer.body)) {
      running.clear();
    }
    return answer;
  };
  const unstaged = await job.run({ ...more, source: `${job.name}/*.jsonl`, target: { staging: undefined } });
  expect(unstaged['lines.jsonl']).toMatchObject({
    status: 'failed',
    hint: expect.stringContaining('target.staging'),
  });
  expect(await job.run(more)).toMatchObject({
    '1.json': { how: 'copied' },
    '1.parquet': { how: 'copied' },
    'lines.jsonl': { how: 'converted' },
  });
  expect(most).toBe(1);
  await job.python(`
    found = [(row["id"], row["doc"], row.get("big", "absent"), row["bits"]) for row in rows(client, name)]
    given = [("JSON", {"a": [1]}, 2**53 + 1), ("PARQUET", {"a": [1]}, 2**53 + 1), ("one", {}, 1), ("two", {}, "absent")]
    same(found, [(*row, [b"\\xff\\x01"]) for row in given])`);
});

test('with no key, kills and lost replies double no row, and a file that has changed is held back', async () => {
  const job = await importJob(
    `
    create(client, name, {"_id": ("INT64", {}), **ITEM_FIELDS}, auto_id=True)
    for first in (0, 10, 20):
        put(f"{first}.json", some(range(first, first + 10)))`,
    { target: { timeout: '4s' } },
  );
  await job.dieWhen(({ method, pass }) => method === 'Import' && pass());
  await job.dieWhen(({ method }) => method === 'Import');
  job.intercept = ({ method, pass }) => (method === 'Import' ? pass().then(() => 'cut') : undefined);
  expect(await job.run()).toMatchObject({
    '0.json': { status: 'unchanged' },
    '10.json': { status: 'imported' },
    '20.json': { status: 'imported' },
  });
  await job.python(`
    put("0.json", some(range(11)))
    put("10.json", json.dumps(some(range(10, 20)), indent=1).encode())`);
  expect(await job.run()).toMatchObject({
    '0.json': { status: 'failed', reason: expect.stringContaining('has changed since it was imported') },
    '10.json': { status: 'unchanged' },
  });
  await job.python(`
    same(count(client, name), 30)`);
});

test("into a collection that is not loaded, the job's own record of keys keeps them single", async () => {
  const job = await importJob(`
    create(client, name, ITEM_FIELDS, load=False)
    put("1.parquet", table(range(5)))
    put("2.parquet", table([4, 5], "later"))`);
  expect(await job.run()).toMatchObject({ '1.parquet': { how: 'in place' }, '2.parquet': { upserted: 1 } });
  await job.python(`
    put("3.parquet", table([6]))`);
  await job.dieWhen(({ method }) => method === 'GetImportState', 'SIGINT');
  expect(await job.run({ target: { load: true } })).toMatchObject({ '3.parquet': { status: 'unchanged' } });
  await job.python(`
    same((count(client, name), rows(client, name)[4]["title"]), (7, "later"))`);
});

test("a file is refused when a field's value is only in its folder's name", async () => {
  const job = await importJob(`
    create(client, name, ITEM_FIELDS, load=False)
    put("title=x/1.parquet", table(range(5)).drop_columns("title"))`);
  expect(Object.values(await job.run())).toMatchObject([
    { status: 'failed', reason: expect.stringContaining('"title" is only in the name') },
  ]);
});

test('--follow takes files as they come, and a mended one again', async () => {
  const job = await importJob(`
    create(client, name, ITEM_FIELDS)`);
  const drop = join(folder, job.name);
  const { child, output, done } = job.start(
    { source: `${drop}/`, poll_every: '100ms' },
    '--follow',
    '--json',
  );
  onTestFinished(() => void child.kill('SIGKILL'));
  const until = (text: string) => vi.waitUntil(() => output.stderr.includes(text), 60_000);
  await until('watching');
  mkdirSync(drop);
  writeFileSync(join(drop, 'a.json'), '{"rows": [{"id": 1, "title": "a", "vector": [1, 2, 3');
  await until('a.json failed');
  writeFileSync(join(drop, 'a.json'), '{"rows": [{"id": 1, "title": "a", "vector": [1, 2, 3, 4]}]}');
  await vi.waitUntil(() => milvus.python('result = count(client, name)', { name: job.name }), {
    timeout: 60_000,
    interval: 300,
  });
  child.kill('SIGINT');
  expect(await done).toMatchObject({ code: 0, json: { status: 'ok', files: [{ status: 'imported' }] } });
  expect(job.imports()).toBe(1);
});

test('a job that import cannot run is refused at once', async () => {
  const file = save('one.json', '[{"id": 1}]');
  for (const [words, text] of [
    [[file, milvus.at('absent')], 'there is no collection absent'],
    [[file, 'out.parquet'], 'has no bulk import'],
    [['none/', milvus.at('absent')], 'there is no file at'],
    [[file, file, milvus.at('absent')], 'quote the glob'],
    [[file, milvus.at('absent'), '--set', 'steps=[{drop: [a]}]'], 'has no steps'],
  ]) {
    expect(await inProcess('import', ...words)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(text),
    });
  }
});
