// The state folder: locks, history, damage, a full disk, and S3.
import { readdirSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { startS3 } from '../../servers/s3.js';
import { folder, fresh, inProcess, ROOT, save, start, vecferry } from '../../support/command.js';
import { dieAt, pauseAt } from '../../support/dying.js';
import { useMysql } from '../../support/mysql.js';
import { python } from '../../support/oracle.js';
import { useServer } from '../../support/server.js';

const mysql = useMysql();
const s3 = useServer(startS3);

/** A Parquet file into a MySQL table. Row `id` has the text `v<version>` from the id `from` on. */
function tableJob(settings = {}) {
  const { name } = fresh();
  const [path, state] = [join(folder, `${name}.parquet`), join(folder, `${name}-state`)];
  const target = { uri: mysql.at(name), batch_bytes: '4KB' };
  const file = save(`${name}.yaml`, JSON.stringify({ source: path, target, state, ...settings }));
  return {
    file,
    state,
    write: (first: number, end: number, version = 0) =>
      python(
        `ids = range(first, end)
pq.write_table(pa.table({"id": ids, "text": [f"v{version if i % 10 == 0 else 0}" for i in ids]}), path, row_group_size=700)`,
        { first, end, version, path },
      ),
    sync: (env = {}, ...flags: string[]) => start(['sync', file, '--json', ...flags], { env }),
    /** The same to its end, in this process. */
    run: () => inProcess('sync', file, '--json'),
    expectEqual: () =>
      mysql.python(
        `same(sql(f"SELECT id, text FROM {name} ORDER BY id"), [list(row.values()) for row in pq.read_table(path).to_pylist()])`,
        { name, path },
      ),
  };
}

const filesIn = (path: string) =>
  readdirSync(path, { recursive: true, encoding: 'utf8' }).filter((name) =>
    statSync(join(path, name)).isFile(),
  );

test('a second run is refused while the first lives, and takes over once it is killed', async () => {
  const job = tableJob();
  await job.write(0, 3000);
  const first = await pauseAt('after write', 5, job.sync);
  const statuses = async () =>
    (await vecferry('runs', job.file, '--json')).json.runs.map(({ status }) => status);
  const second = await job.sync().done;
  expect([second.code, second.json.error.message]).toEqual([
    1,
    expect.stringContaining(`process ${first.child.pid}`),
  ]);
  expect(await statuses()).toEqual(['running']);
  first.child.kill('SIGKILL');
  await first.done;

  const { rows } = (await job.run()).json;
  expect([rows.unchanged > 0, rows.written + rows.unchanged]).toEqual([true, 3000]);
  await job.expectEqual();
  await job.write(0, 10);
  await job.run();
  expect(await statuses()).toEqual(['stopped', 'ok', 'killed']);
  const { stdout } = await vecferry('runs', '--state', job.state, '--limit', '2');
  expect(stdout.split('\n').slice(1, 4)).toEqual([
    expect.stringMatching(/sync +stopped/),
    expect.stringContaining('error: the run would remove 2,990'),
    expect.stringMatching(/sync +ok .* 0 +0 +\S+\.parquet -> mysql:/),
  ]);
});

test('any one state file may be cut off, after a whole run or a killed one', async () => {
  const job = tableJob({ checkpoint_every: '1ms' });
  await job.write(0, 2000);
  await job.run();
  const kinds = ['format.json', 'job.json', 'job.copy.json', '.table', '.journal', '.seen', 'lock/', 'runs/'];
  for (const [round, kind] of kinds.entries()) {
    // What a cut table named is lost, so it alone cannot be expected to lead to deletes.
    await job.write(Math.min(round, 2) + Math.max(0, round - 3), 3000 + 500 * round, round + 1);
    await job.sync(dieAt('before finish')).done;
    const cut = filesIn(job.state).filter((name) => name.includes(kind));
    if (kind === '.journal' && cut.length === 0) {
      await job.write(3, 5500, 99);
      await job.sync(dieAt('after write')).done;
      cut.push(...filesIn(job.state).filter((name) => name.includes(kind)));
    }
    expect(cut, kind).not.toEqual([]);
    cut.forEach((name) => truncateSync(join(job.state, name), statSync(join(job.state, name)).size >> 1));
    const { code, stderr } = await job.run();
    expect([kind, code, stderr.includes('was damaged')], stderr).toEqual([kind, 0, kind === '.table']);
    await job.expectEqual();
  }
});

test('a full disk under the state folder stops the run before a row that it could not note', async () => {
  const job = tableJob();
  const preload = `--import ${pathToFileURL(join(ROOT, 'test/support/full-disk.js'))}`;
  for (const [round, bytes] of [0, 900, 40_000, 130_000].entries()) {
    await job.write(100 * round, 6000);
    const env = {
      NODE_OPTIONS: preload,
      VECFERRY_TEST_FULL_DISK: JSON.stringify({ folder: job.state, bytes }),
    };
    const { code, json } = await job.sync(env).done;
    expect([code, json.error.message, json.error.hint]).toEqual([
      1,
      expect.stringContaining('no space left'),
      expect.stringContaining('free some space'),
    ]);
  }
  await job.write(1000, 6000);
  expect((await job.run()).json.rows).toMatchObject({ deleted: 800 });
  await job.expectEqual();
});

test('state on S3 gives resuming, changes, deletes, rejects and history, and holds no secret', async () => {
  const job = tableJob({ state: 's3://lake/state', state_s3: s3.options, checkpoint_every: '1ms' });
  await job.write(0, 3000);
  await job.sync(dieAt('after write', 8)).done;
  expect((await job.run()).json.rows.read).toBeLessThan(3000);
  await job.write(100, 3000, 1);
  expect((await job.run()).json.rows).toMatchObject({ written: 290, deleted: 100 });
  await job.expectEqual();
  expect((await job.run()).json.rows).toMatchObject({ read: 0, unchanged: 2900 });

  const other = ['sync', save('twice.csv', 'id\n1\n1\n'), 'twice.lance', '--state', 's3://lake/state'];
  const { rejects } = (await start([...other, '--max-rejects', '1', '--json'], { env: s3.env }).done).json;
  const { json } = await start(['runs', '--state', 's3://lake/state', '--json'], { env: s3.env }).done;
  expect(json.runs.map(({ status }) => status)).toEqual(['rejected', 'ok', 'ok', 'ok', 'killed']);
  await python(
    `secret = options["secret_access_key"].encode()
bucket = s3_client(options)
files = {it["Key"]: bucket.get_object(Bucket="lake", Key=it["Key"])["Body"].read() for it in bucket.list_objects_v2(Bucket="lake", Prefix="state/")["Contents"]}
same(json.loads(files[rejects.removeprefix("s3://lake/")])["key"], {"id": 1})
same([name for name, body in files.items() if "/lock/" in name or name.endswith(".journal") or secret in body], [])`,
    { options: s3.options, rejects },
  );
});
