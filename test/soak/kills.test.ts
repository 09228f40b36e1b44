// npm run soak: twelve jobs are each killed ten times, at random moments, while their sources change.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, test } from 'vitest';
import { startMilvusOnS3 } from '../servers/milvus.js';
import { BUCKET } from '../servers/s3.js';
import { folder, fresh, save, start } from '../support/command.js';
import { seeded } from '../support/seeded.js';
import { BINLOG_FLAGS } from '../support/mysql-changes.js';
import { useMysql } from '../support/mysql.js';
import { useServer } from '../support/server.js';

const KILLS = 10;
const milvus = useServer(startMilvusOnS3);
const mysql = useMysql(BINLOG_FLAGS);

/** A store of one kind, as the command and as ends.py know it. */
function end(kind: string) {
  const { name } = fresh();
  const path = join(folder, `${name}.${kind}`);
  const uri = { milvus: milvus.at(name), mysql: mysql.at(name), files: `parquet:${path}/` }[kind] ?? path;
  const call = (method: string) =>
    mysql.python(
      `sys.path.append(here); import ends; result = ends.${kind}(name=name, path=path, sql=sql, milvus_port=milvus_port).${method}`,
      { here: import.meta.dirname, name, path, milvus_port: milvus.port },
    );
  return { uri, change: (seed: number) => call(`change(${seed})`), summary: () => call('summary()') };
}

const JOBS = [
  { from: 'lance', to: 'milvus', mode: 'sync' },
  { from: 'lance', to: 'milvus', mode: 'replace' },
  { from: 'parquet', to: 'milvus', mode: 'sync', how: 'state on S3' },
  { from: 'mysql', to: 'milvus', mode: 'sync', how: '--follow' },
  { from: 'lance', to: 'mysql', mode: 'sync' },
  { from: 'parquet', to: 'mysql', mode: 'replace' },
  { from: 'parquet', to: 'mysql', mode: 'append', how: 'no key' },
  { from: 'mysql', to: 'lance', mode: 'sync', how: 'binlog' },
  { from: 'lance', to: 'lance', mode: 'replace' },
  { from: 'lance', to: 'files', mode: 'replace' },
  { from: 'lance', to: 'milvus', mode: 'sync', how: 'via: bulk' },
  { from: 'parquet', to: 'milvus', mode: 'replace', how: 'via: bulk' },
].map((job, place) => ({ how: '', ...job, salt: place }));

const report = ['| job | kills | runs that ended | comparisons |', '|---|--:|--:|--:|'];
afterAll(() => console.log(report.join('\n')));

test.for(JOBS)('$from to $to, $mode $how', { timeout: 1_200_000 }, async ({ from, to, mode, how, salt }) => {
  const [source, target, random] = [end(from), end(to), seeded(1000 * salt)];
  const bulk = { via: 'bulk', staging: `s3://${BUCKET}/staging/`, s3: milvus.s3.options, file_size: '600KB' };
  const job = {
    source: {
      uri: source.uri,
      ...(from === 'mysql' && { changes: 'binlog', types: { vector: 'float32[16]' } }),
    },
    target: {
      uri: target.uri,
      batch_bytes: '32KB',
      ...(to === 'files' && { file_size: '300KB' }),
      ...(how === 'via: bulk' && bulk),
    },
    mode,
    checkpoint_every: how === 'via: bulk' ? '4s' : '100ms',
    ...(how === 'no key' && { key: [] }),
    ...(how === 'state on S3' && { state: `s3://${BUCKET}/state`, state_s3: milvus.s3.options }),
  };
  const begin = (...flags: string[]) => {
    const concurrency = `target.concurrency=${1 + Math.floor(4 * random())}`;
    return start(['sync', save(`${salt}.yaml`, JSON.stringify(job)), '--set', concurrency, ...flags]);
  };
  const isAtomic = mode === 'replace' || to === 'lance';
  const change = () => source.change(Math.floor(1e9 * random()));
  const tally = { kills: 0, ended: 0, comparisons: 0 };
  /** What the target may hold, if it changes all at once: each state of the source since it was last whole. */
  let wholes = [await target.summary()];
  let spanMs = how === 'via: bulk' ? 8000 : 2500;

  async function expectCaughtUp({ code, stderr }) {
    expect(code, stderr).toBe(0);
    wholes = [await source.summary()];
    await expect(target.summary(), stderr).resolves.toEqual(wholes[0]);
    tally.ended++;
    tally.comparisons++;
  }

  await change();
  while (tally.kills < KILLS) {
    const started = performance.now();
    const { child, done } = begin(
      ...(how === '--follow' ? [how] : []),
      // An append can end only once, so its kills must all come before that.
      ...(mode === 'append' ? ['--set', 'target.max_rate=1500 rows/s'] : []),
    );
    const writes = how === '--follow' && change();
    await Promise.race([done, sleep(200 + random() * spanMs)]);
    child.kill('SIGKILL');
    const [result] = await Promise.all([done, writes]);
    if (result.code !== null) {
      spanMs = performance.now() - started;
      await expectCaughtUp(result);
    } else {
      tally.kills++;
      wholes.push(await source.summary());
      const held = isAtomic && (await target.summary());
      if (held) {
        expect(wholes).toContainEqual(held);
        tally.comparisons++;
      }
      if (mode !== 'append' && (tally.kills === KILLS || random() < 0.3)) {
        const resumed = performance.now();
        await expectCaughtUp(await begin().done);
        spanMs = performance.now() - resumed;
      }
    }
    if (mode !== 'append' && (wholes.length === 1 || random() < 0.5)) {
      await change();
    }
  }
  await expectCaughtUp(await begin().done);
  report.push(
    `| ${[`${from} to ${to}, ${mode}${how && `, ${how}`}`, ...Object.values(tally)].join(' | ')} |`,
  );
});
