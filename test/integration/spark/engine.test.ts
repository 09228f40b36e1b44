// Queries on a standalone Spark cluster. Each command starts a driver and executors, so each case does much.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { sync } from 'vecferry';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { BUCKET, startS3 } from '../../servers/s3.js';
import { startSpark } from '../../servers/spark.js';
import { folder, fresh, save, start } from '../../support/command.js';
import { expectPrepared, writeLaion } from '../../support/laion.js';
import { python } from '../../support/oracle.js';
import { queryJob, table } from '../../support/query-job.js';
import { RUNS_REPEATS } from '../../support/repeats.js';
import { useServer } from '../../support/server.js';
import { readSpecs, writeWithSpecs } from '../../support/specs.js';

const LACKS_JAVA = spawnSync('java', ['-version']).status !== 0 && process.env.CI !== 'true';

describe.skipIf(LACKS_JAVA)('on Spark, which needs Java', { timeout: 600_000 }, () => {
  const [spark, s3] = [useServer(startSpark), useServer(startS3)];
  const staging = join(folder, 'staging');
  const engine = (conf = {}) => ({
    kind: 'spark',
    master: spark.master,
    conf: { ...spark.conf, ...conf },
    staging,
  });
  const command = (name: string, spec) =>
    start([name, save(`${fresh().name}.yaml`, JSON.stringify(spec)), '--json']);
  beforeAll(() => {
    mkdirSync(staging);
    Object.assign(process.env, spark.env, s3.env);
  });

  test("the example gives DuckDB's rows and ids, though one of two workers is killed in the middle", async () => {
    await writeLaion(12_000);
    const run = (name: string, options) =>
      sync('1-prepare.yaml', {
        cwd: folder,
        ...options,
        set: { 'target.uri': `parquet:s3://${BUCKET}/${name}/`, ...options.set },
      });
    const both = { 'spark.cores.max': 2, 'spark.scheduler.minRegisteredResourcesRatio': 1 };
    const warnings: string[] = [];
    let killing;
    await run('spark', {
      set: { engine: engine({ ...both, 'spark.sql.autoBroadcastJoinThreshold': -1 }) },
      onMessage: ({ text }) => warnings.push(text),
      onProgress({ phase, rows, total, unit }) {
        if (phase === 'running on Spark' && unit === 'tasks' && rows >= 2 && rows < total) {
          killing ??= spark.killWorker(1);
        }
      },
    });
    await killing;
    expect(warnings.join()).toMatch(/executor/i);
    await run('duckdb', {});
    expect(await expectPrepared(s3, `${BUCKET}/spark`)).toEqual(await expectPrepared(s3, `${BUCKET}/duckdb`));
    expect(readdirSync(staging)).toEqual([]);
  });

  test('every type, nulls, NaN, -0.0 and the order of rows and of text come out as on DuckDB', async () => {
    const source = await table(`pa.concat_tables([awkward_table()] * 2)
      .append_column("k", pa.array([1.0, 1.0, 1.0, None, None, nan, nan, -0.0, 0.0, 2.0, 2.0, 3.0]))
      .append_column("score", pa.array([2, nan, None, 1, 1, -inf, -inf, 0.7, 0.7, None, None, 0.7], pa.float32()))`);
    const right = await table(
      '{"k": [1.0, nan, nan, None, 0.0], "note": ["😀", "\\uffff", "😀", "b", None], "at": pa.array(range(5), pa.timestamp("ns"))}',
    );
    const hashes = ['murmur3', 'xxh3', 'sha256'].map((algorithm) => ({
      hash: { inputs: ['text', 'bytes', 'uint64', 'nothing'], output: algorithm, algorithm },
    }));
    const steps = [
      ...hashes,
      { filter: 'score IS NULL OR score >= 0.7 OR isinf(score) OR k = 0' },
      { dedupe: { by: 'k', order_by: 'score desc, nanos desc nulls first' } },
      { derive: { digits: "regexp_extract(text, '[0-9]+')", low: 'score < 0.7' } },
      { join: { with: right, match: 'k', one_to_many: true } },
      { row_id: { output: 'uid' } },
      { dedupe: { by: ['k', 'uuid'] } },
    ];
    const [onSpark, onDuckDb] = [{ engine: engine() }, {}].map((keys) =>
      queryJob(source, steps, { key: 'uid', ...keys }),
    );
    const { code, json, stderr } = await command('sync', onSpark.spec).done;
    expect(code, stderr).toBe(0);
    expect(json.warnings).toEqual([expect.stringMatching(/derive runs in this process.* regexp_extract/)]);
    await onDuckDb.sync();
    await python(
      `
      ours, theirs = pq.read_table(spark), pq.read_table(duckdb)
      same(ours["uid"].to_pylist(), theirs["uid"].to_pylist())
      same(repr(ours["k"].to_pylist()), "[1.0, None, nan, 0.0, 2.0, 3.0]")
      same_table(ours, theirs, "uid")`,
      { spark: onSpark.spec.target, duckdb: onDuckDb.spec.target },
    );
  });

  test.runIf(RUNS_REPEATS)("a column that sql passes on has its metric in Spark's files", async () => {
    const source = join(folder, `${fresh().name}.parquet`);
    await writeWithSpecs(source, { vector: { metric: 'IP' } });
    const query = `select * except (title), \`vector\` as \`a b\`, reverse(vector) as other, "it's" as note
      from input left semi join (select 1 as id) using (id)`;
    const { spec } = queryJob(source, [{ sql: { query } }], { engine: engine() });
    const { code, stderr } = await command('sync', spec).done;
    expect(code, stderr).toBe(0);
    expect(await readSpecs(spec.target)).toEqual({ vector: { metric: 'IP' }, 'a b': { metric: 'IP' } });
  });

  test("sql is in Spark's dialect, and stopping the command ends Spark's job", async () => {
    const query =
      'select max(sha2(concat(`id`, n), 512)) as most from input, range(1000000000000) numbers(n)';
    const { spec } = queryJob(await table('{"id": [1]}'), [{ sql: { query } }], {
      engine: engine(),
      name: 'endless',
    });
    const running = command('sync', spec);
    await vi.waitUntil(
      () => /running on Spark {2}\d+\/\d+ tasks/.test(running.output.stderr) || running.child.exitCode,
      300_000,
    );
    expect((await spark.applications()).running, running.output.stderr).toMatchObject([
      { name: 'vecferry endless' },
    ]);
    running.child.kill('SIGINT');
    expect((await running.done).json).toMatchObject({ status: 'failed', error: { message: 'interrupted' } });
    await vi.waitUntil(async () => (await spark.applications()).running.length === 0, 10_000);
    expect([readdirSync(staging), existsSync(spec.target)]).toEqual([[], false]);
  });

  test("a failure is told in Spark's own words", async () => {
    const query = 'select cast(word as int) as n from input';
    const { spec } = queryJob(await table('{"word": ["soon"]}'), [{ sql: { query } }], {
      engine: engine({ 'spark.task.maxFailures': 1 }),
    });
    const { code, json } = await command('sync', spec).done;
    expect([code, existsSync(spec.target)]).toEqual([4, false]);
    expect(json.error.message).toMatch(/^the query failed on Spark: .*CAST_INVALID_INPUT.*'soon'/);
  });

  test.runIf(RUNS_REPEATS)(
    'it reads and writes its own types, sorts, and names a bad row and a repeated key',
    async () => {
      const kept =
        'id vector flag int8 int16 int32 int64 float32 float64 text bytes decimal date micros tags counts grid map 猫';
      const source = await table(`awkward_table().select("${kept}".split())`);
      const job = queryJob(source, [{ dedupe: { by: 'id' } }], { engine: engine() });
      expect((await job.plan()).queries).toMatchObject([
        { engine: 'spark', writes_target: true, tables: [{ read: 'direct' }] },
      ]);
      await job.sync();
      expect(await queryJob(source, [], { target: job.spec.target }).verify()).toMatchObject({
        equal: true,
        rows: { matching: 6 },
      });

      const sorted = queryJob(
        source,
        [{ sql: { query: 'select id, size(tags) as n from input order by id desc limit 2' } }],
        { engine: engine() },
      );
      expect(await sorted.columns()).toEqual({
        id: '[9223372036854775806, 9999999999999999]',
        n: '[None, 3]',
      });
      const overflows = queryJob(source, [{ derive: { next: 'int64 + int64' } }], { engine: engine() });
      expect((await overflows.failure()).text).toMatch(/^row id=-9223372036854775808, column "int64"/);
      const repeats = queryJob(source, [{ join: { with: await table('{"id": [5, 5]}'), match: 'id' } }], {
        engine: engine(),
      });
      expect((await repeats.failure()).text).toContain('has id="5" more than once');
    },
  );
});
