// What all file formats share: finding files, Hive partitions, rolling, and publishing together.
import { mkdirSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { sync } from 'vecferry';
import { beforeAll, describe, expect, test } from 'vitest';
import { folder, fresh, inProcess, inspected, run, save, start } from '../../support/command.js';
import { dieAt, pauseAt } from '../../support/dying.js';
import { syncAndVerify } from '../../support/server.js';
import { items, range, readColumn, vectors, writeLance, writeParquet } from '../../support/tables.js';

const at = (name: string) => join(folder, name);
const namesIn = (name: string) =>
  readdirSync(at(name), { recursive: true })
    .map(String)
    .filter((name) => !name.startsWith('_vecferry-marks'))
    .sort();

beforeAll(async () => {
  writeParquet(at('clash/1.parquet'), { id: [1], n: [1] });
  writeParquet(at('clash/2.parquet'), { id: [2], n: ['one'] });
  writeParquet(at('delta/part-0.parquet'), { id: [1] });
  writeParquet(at('delta/_delta_log/0.checkpoint.parquet'), { id: [1] });
  await writeLance(at('many.lance'), items(20_000));
  await writeLance(at('few.lance'), items(300));
});

describe('reading', () => {
  test.each([
    ['parquet:clash', 'column "n" is string in'],
    ['clash/3.parquet', 'did you mean "1.parquet"?'],
    ['clash/x*.parquet', 'no file matches'],
    ['csv:clash', 'holds no .csv file'],
    ['clash', 'as in parquet:FOLDER/'],
    ['absent/', 'as in parquet:FOLDER/'],
    ['parquet:delta', 'is a Delta Lake table'],
  ])('%s is refused', async (location, message) => {
    expect(await inspected(location)).toMatchObject({
      status: 'invalid',
      error: { message: expect.stringContaining(message) },
    });
  });

  test('text parts with no ending are read, and one that cannot be unpacked is not passed over', async () => {
    mkdirSync(at('hive'));
    save('hive/part-00000-abc.c000', '{"id":1}\n');
    save('hive/000001_0.gz', gzipSync('{"id":2}\n'));
    expect((await inspected('json:hive')).first_rows).toEqual([{ id: 2 }, { id: 1 }]);
    save('hive/part-00002.json.zst', '');
    expect((await inspected('json:hive')).error.message).toContain('part-00002.json.zst holds rows');
  });

  test('a clash in a column that is left out does no harm', async () => {
    expect((await inspected('parquet:clash', 'columns=id')).row_count).toBe(2);
  });
});

describe('Hive partitions', () => {
  test('a column that only some files hold comes from the path in the others, and an append may not clash', async () => {
    save('first.csv', 'id,year\n1,2023\n');
    await run('sync', 'first.csv', 'parquet:grown');
    await run('sync', save('second.csv', 'id,year\n2,2024\n'), 'parquet:grown', {
      mode: 'append',
      'target.partition_by': 'year',
    });
    expect((await inspected('parquet:grown')).first_rows).toEqual([
      { id: 1, year: 2023 },
      { id: 2, year: 2024 },
    ]);
    const clash = await run('sync', save('third.csv', 'id,year\n3,soon\n'), 'parquet:grown', {
      mode: 'append',
    });
    expect([clash.code, clash.json.error.message]).toEqual([
      2,
      expect.stringContaining('"year" is string, and int64 in the files'),
    ]);
  });

  test('rows in any order give one file a partition, past what memory holds', async () => {
    await writeLance(at('mixed.lance'), {
      id: range(60_000),
      bucket: range(60_000).map((id) => id % 150),
      vector: vectors(60_000, 256),
    });
    await syncAndVerify('mixed.lance', 'parquet:mixed', { 'target.partition_by': 'bucket' });
    expect(namesIn('mixed').filter((name) => name.endsWith('.parquet'))).toHaveLength(150);
  });
});

describe('writing a folder', () => {
  const idsIn = (name: string) => readColumn(at(name));

  test('files roll by size, and a second run replaces its own', async () => {
    const settings = { 'target.file_size': '100KB' };
    await run('sync', 'many.lance', 'parquet:rolled', settings);
    const first = namesIn('rolled');
    const sizes = first
      .filter((name) => name.startsWith('vecferry'))
      .map((name) => statSync(at(`rolled/${name}`)).size)
      .sort((a, b) => a - b);
    expect(sizes.length).toBeGreaterThan(3);
    expect(sizes[1]).toBeGreaterThan(70_000);
    expect(sizes.at(-1)).toBeLessThan(115_000);

    rmSync(at('.vecferry'), { recursive: true });
    expect((await run('sync', 'many.lance', 'parquet:rolled', settings)).code).toBe(0);
    expect(namesIn('rolled').filter((name) => first.includes(name))).toEqual(['_SUCCESS']);
    expect(await idsIn('rolled')).toEqual(Array.from({ length: 20_000 }, (_, index) => index));
  });

  /** A job that writes few.lance into a folder, where another engine has written the row -1. */
  function beside(name: string, theirs: string, mode?: string) {
    writeParquet(at(`${name}/${theirs}`), { id: [-1] });
    return { source: at('few.lance'), target: `parquet:${at(name)}`, state: at('.vecferry'), mode };
  }

  test.for(['part-00000-abc.c000', 'day=1/000000_0'])(
    "Hive's %s is data, which only a replace that is spelled out removes",
    async (theirs) => {
      const { name } = fresh();
      const job = beside(name, theirs);
      expect((await inspected(job.target)).row_count).toBe(1);
      await expect(sync(job)).rejects.toMatchObject({ hint: expect.stringContaining('--mode replace') });
      expect(await idsIn(name)).toEqual([-1]);
      await sync({ ...job, mode: 'replace' });
      expect(await idsIn(name)).toEqual(Array.from({ length: 300 }, (_, index) => index));
    },
  );

  test.for(['budget.parquet', 'older/part-0.parquet'])(
    'no replace removes or writes beside %s',
    async (theirs) => {
      const { name } = fresh();
      await expect(sync(beside(name, theirs, 'replace'))).rejects.toThrow(`holds ${theirs}`);
      expect(await idsIn(name)).toEqual([-1]);
    },
  );

  test('a part that arrives during a replace is kept, and one that a kill leaves is removed later', async () => {
    const args = ['sync', 'few.lance', 'parquet:raced', '--mode', 'replace'];
    const paused = await pauseAt('before finish', 1, (env) => start(args, { env }));
    beside('raced', 'part-0.parquet');
    expect((await paused.resume()).stderr).toContain('someone added');
    expect(await idsIn('raced')).toEqual([-1]);
    await start(args, { env: dieAt('before rm .*part-0.parquet') }).done;
    expect(await idsIn('raced')).toHaveLength(301);
    expect((await inProcess(...args)).code).toBe(0);
    expect(await idsIn('raced')).toHaveLength(300);
  });

  test('an append with a key adds nothing beside a part that arrived after it looked its keys up', async () => {
    const args = ['sync', 'few.lance', 'parquet:doubled', '--mode', 'append'];
    const paused = await pauseAt('before finish', 1, (env) => start(args, { env }));
    beside('doubled', 'part-0.parquet');
    expect([(await paused.resume()).code, await idsIn('doubled')]).toEqual([1, [-1]]);
  });

  test("another job's files are replaced only when the mode is spelled out", async () => {
    await syncAndVerify('few.lance', 'parquet:shared');
    expect((await run('sync', 'many.lance', 'parquet:shared', { mode: 'append', key: [] })).code).toBe(0);
    expect((await run('sync', 'few.lance', 'parquet:shared')).json.error.hint).toContain('--mode replace');
    expect(await idsIn('shared')).toHaveLength(20_300);
    await syncAndVerify('few.lance', 'parquet:shared', { mode: 'replace' });
  });

  test('a killed run shows nothing, and the next one clears what it left', async () => {
    const settings = ['--set', 'target.file_size=50KB'];
    await inProcess('sync', 'many.lance', 'parquet:killed', ...settings);
    const before = namesIn('killed');
    const { child, done } = start([
      'sync',
      'many.lance',
      'parquet:killed',
      ...settings,
      '--set',
      'target.max_rate=4000 rows/s',
    ]);
    while (namesIn('killed').length < before.length + 2) {
      await sleep(20);
    }
    child.kill('SIGKILL');
    await done;
    expect(await idsIn('killed')).toHaveLength(20_000);
    await syncAndVerify('many.lance', 'parquet:killed', { 'target.file_size': '50KB' });
    expect(namesIn('killed')).toHaveLength(before.length);
  });

  test('a run cut off while publishing counts wholly or not at all', async () => {
    await syncAndVerify('few.lance', 'parquet:cut');
    const [old] = namesIn('cut').filter((name) => name.startsWith('vecferry'));
    const later = old.slice('vecferry-'.length, -'-00000.parquet'.length).replace(/^\w{16}/, 'f'.repeat(16));
    writeParquet(at(`cut/vecferry-${later}-00000.parquet`), items(5));
    ['pending', 'replaces'].forEach((kind) =>
      writeFileSync(at(`cut/_vecferry-${later}.parquet.${kind}`), ''),
    );
    expect((await inspected('cut/*.parquet')).row_count).toBe(300);
    rmSync(at(`cut/_vecferry-${later}.parquet.pending`));
    expect((await inspected('parquet:cut')).row_count).toBe(5);
    await run('sync', 'few.lance', 'parquet:cut', { mode: 'append', key: [] });
    expect(await idsIn('cut')).toHaveLength(305);
  });

  test('a source that would read the target is refused, by any path', async () => {
    await syncAndVerify('few.lance', 'parquet:loop');
    symlinkSync(at('loop'), at('link'));
    for (const [source, target] of [
      ['parquet:loop', 'parquet:link'],
      ['loop/*.parquet', 'parquet:loop/'],
      ['parquet:loop', 'loop/inside/all.parquet'],
    ]) {
      expect((await run('sync', source, target, { mode: 'replace' })).json.error.message).toContain(
        'is also the target',
      );
    }
    await syncAndVerify('parquet:loop', 'loop/as.csv');
  });
});
