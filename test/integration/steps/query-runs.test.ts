// Queries through the built command: the jobs in examples/laion/, and runs that are short of room or are stopped.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { BUCKET, startS3 } from '../../servers/s3.js';
import { COMMAND, folder, fresh, ROOT, save, start } from '../../support/command.js';
import { expectPrepared, writeLaion } from '../../support/laion.js';
import { python } from '../../support/oracle.js';
import { queryJob, table } from '../../support/query-job.js';
import { useServer } from '../../support/server.js';

describe('the examples', () => {
  const s3 = useServer(startS3);
  async function run(...args: string[]) {
    const ended = await start(args, { env: { ...s3.env, PREPARED: `s3://${BUCKET}/laion` } }).done;
    expect(ended.code, ended.stderr + ended.stdout).toBe(0);
    return ended;
  }

  test('the first is one query, whose files on S3 hold what Python computes; the second makes a training set', async () => {
    await writeLaion(400);
    const { stdout } = await run('plan', '1-prepare.yaml');
    expect(stdout).toMatch(
      /query on DuckDB, which writes the target's files\n(.*read by the engine\n){4}\n {2}WITH hash_1/,
    );
    const { json } = await run('sync', '1-prepare.yaml', '--json');
    const { rows } = await expectPrepared(s3, `${BUCKET}/laion`);
    expect(json.rows).toEqual({ read: 400, written: rows, unchanged: 0, deleted: 0, rejected: 0 });
    expect((await run('verify', '1-prepare.yaml', '--json')).json.rows.matching).toBe(rows);

    await run('sync', `parquet:s3://${BUCKET}/laion/`, 'prepared.parquet');
    const captions = await python(
      `
      good = [row for row in pq.read_table(f"{folder}/prepared.parquet").to_pylist() if None not in row.values()]
      good = [row for row in good if row["aesthetic"] > 7 and row["pwatermark"] < 0.8 and row["punsafe"] < 0.5]
      for row in good:
          os.makedirs(os.path.dirname(path := f"{folder}/data/images/{row['path']}"), exist_ok=True)
          open(path, "wb").write(bytes.fromhex(photo))
      result = sorted(row["text"] for row in good)`,
      { folder, photo: readFileSync(join(ROOT, 'examples/training/photos/circle.jpg'), 'hex') },
    );
    expect(captions.length).toBeGreaterThan(10);
    await run('sync', '2-training-set.yaml');
    const inShards = await python(
      `
      import glob, tarfile
      shards = [tarfile.open(path) for path in glob.glob(f"{folder}/aesthetic/**/*.tar", recursive=True)]
      result = sorted(shard.extractfile(one).read().decode() for shard in shards for one in shard if one.name.endswith(".txt"))`,
      { folder },
    );
    expect(inShards).toEqual(captions);
  });
});

describe('a run in trouble publishes nothing, and leaves nothing in the staging place', () => {
  const WIDE = '{"id": range(300_000), "text": pa.array([os.urandom(250).hex() for _ in range(300_000)])}';
  let wide: Promise<string>;
  async function jobFile(steps: unknown[], engine = {}) {
    const staging = join(folder, fresh().name);
    mkdirSync(staging);
    const { spec } = queryJob(await (wide ??= table(WIDE)), steps, { engine: { staging, ...engine } });
    return { file: save(`${fresh().name}.yaml`, JSON.stringify(spec)), staging, target: spec.target };
  }

  test('a query that spills finishes within memory_limit, and on a full disk says so', async ({ skip }) => {
    const { file, staging, target } = await jobFile([{ dedupe: { by: 'text' } }], { memory_limit: '200MB' });
    const onSmallDisk = (...command: string[]) =>
      spawnSync(
        'unshare',
        [
          '-rm',
          'sh',
          '-c',
          'mount -t tmpfs -o size=4m small "$0" && "$@"; code=$?; ls "$0"; exit $code',
          staging,
          ...command,
        ],
        {
          cwd: folder,
          encoding: 'utf8',
        },
      );
    skip(
      onSmallDisk('true').status !== 0 && process.env.CI !== 'true',
      'a small disk needs a mount namespace',
    );
    const full = onSmallDisk(process.execPath, COMMAND, 'sync', file);
    expect(full.stderr).toContain(`error: the disk that holds ${staging} is full`);
    expect([full.status, full.stdout, existsSync(target)]).toEqual([1, '', false]);

    const { json, stderr } = await start(['sync', file, '--json']).done;
    expect(json.rows, stderr).toMatchObject({ written: 300_000 });
    expect(readdirSync(staging)).toEqual([]);
  });

  test('it shows progress and stops on Ctrl-C, and the next run clears up after a kill', async () => {
    const query = 'select max(md5(text || n)) as most from input, range(100000000) numbers(n)';
    const { file, staging, target } = await jobFile([{ sql: { query } }], { threads: 1 });
    const killed = start(['sync', file]);
    await vi.waitUntil(() => readdirSync(staging).length === 1, 60_000);
    killed.child.kill('SIGKILL');
    await killed.done;
    const stopped = start(['sync', file]);
    await vi.waitUntil(() => /running on DuckDB {2}\d+%/.test(stopped.output.stderr), 60_000);
    stopped.child.kill('SIGINT');
    expect(await stopped.done).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('error: interrupted'),
    });
    expect([readdirSync(staging), existsSync(target)]).toEqual([[], false]);
  });
});
