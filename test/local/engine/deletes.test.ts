// What a run may remove from its target. The targets are Lance tables and files, which need no server.
import { appendFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folder, fresh, run, save } from '../../support/command.js';
import { appendRows, deleteRows, items, range, readColumn, writeLance } from '../../support/tables.js';

/** A job from a CSV file of ids, which each call rewrites before it runs. */
function jobInto(target: string) {
  const name = `${fresh().name}.csv`;
  return (lines: (number | string)[], set = {}, ...flags: string[]) => {
    save(name, ['id,n', ...lines.map((id) => (typeof id === 'number' ? `${id},1` : id))].join('\n'));
    const command = flags[0] === 'plan' ? flags.shift()! : 'sync';
    return run(command, name, target, { 'source.types': { id: 'int64', n: 'int64' }, ...set }, ...flags);
  };
}

describe('mode sync', () => {
  test('deletes the rows that the job wrote and the source lost, and no others', async () => {
    const { path } = fresh();
    await writeLance(path, { id: [-1], n: [1] });
    const sync = jobInto(path);
    expect((await sync(range(0, 10))).stderr).toContain('this job has no record of the rows in the target');
    expect((await sync(range(3, 12), {}, 'plan')).json.rows).toEqual({ read: 9, written: 2, deleted: 3 });
    expect((await sync(range(3, 12), {}, '--limit', '2')).json.rows.deleted).toBe(0);
    expect((await sync(range(3, 13), { mode: 'upsert' })).json.rows.deleted).toBe(0);
    expect((await sync(range(3, 12))).json.rows.deleted).toBe(4);
    expect(await readColumn(path)).toEqual([-1, ...range(3, 12)]);

    await appendRows(path, { id: [0], n: [1] });
    expect((await sync(range(3, 12))).json.rows.deleted).toBe(0);
  });

  test('a rejected row keeps its old copy, and one with no key holds back all deletes', async () => {
    const { path } = fresh();
    const sync = jobInto(path);
    await sync(range(0, 5));
    expect((await sync([0, 1, 2, '3,bad'], { max_rejects: 1 })).json.rows).toMatchObject({
      rejected: 1,
      deleted: 1,
    });
    expect((await sync([0, 1, 'two,1'], { max_rejects: 1 })).stderr).toContain(
      'not deleted, because a rejected row has no key',
    );
    expect(await readColumn(path)).toEqual([0, 1, 2, 3]);
    expect((await sync([0, 1])).json.rows.deleted).toBe(2);
  });

  test('max_delete and an empty source stop the run first, and --allow-deletes goes on', async () => {
    const { path } = fresh();
    const sync = jobInto(path);
    await sync(range(0, 400));
    for (const [ids, set, message] of [
      [range(0, 199), {}, "would remove 201 of the job's 400 rows"],
      [range(1000, 1400), {}, "would remove 400 of the job's 400 rows"],
      [range(0, 350), { max_delete: '10%' }, 'max_delete allows 40'],
      [[], { max_delete: 1000 }, 'gives no rows'],
    ] as const) {
      const stopped = await sync([...ids], set);
      expect([stopped.code, stopped.json.error.message]).toEqual([4, expect.stringContaining(message)]);
    }
    expect(await readColumn(path)).toEqual(range(0, 400));
    expect((await sync(range(0, 400))).json.rows.deleted).toBe(0);
    expect((await sync([7], {}, '--allow-deletes')).code).toBe(0);
    expect(await readColumn(path)).toEqual([7]);
  });

  test('after a change of the filter, deletes wait for --allow-deletes', async () => {
    const [source, target] = [fresh().path, fresh().path];
    await writeLance(source, items(10));
    await run('sync', source, target);
    const narrowed = { 'source.where': 'id < 8' };
    for (const attempt of ['first', 'second']) {
      expect((await run('sync', source, target, narrowed)).json.error.message, attempt).toContain(
        'its filter has changed, and 2 rows',
      );
    }
    expect((await run('sync', source, target, narrowed, '--allow-deletes')).json.rows.deleted).toBe(2);
    await deleteRows(source, 'id = 0');
    expect((await run('sync', source, target, narrowed)).json.rows.deleted).toBe(1);
  });

  test('a ledger that a killed run cut off is read, and a target made anew starts a new one', async () => {
    const { path, name } = fresh();
    const sync = jobInto(path);
    await sync(range(0, 5));
    const jobs = join(folder, '.vecferry/jobs');
    const ledger = join(
      jobs,
      readdirSync(jobs).find((job) => job.startsWith(`${name}_`))!,
      'ledger',
    );
    appendFileSync(join(ledger, readdirSync(ledger)[0]), Buffer.from([200, 0, 0, 0, 1, 2, 3, 4, 5]));
    expect((await sync(range(0, 4))).json.rows.deleted).toBe(1);
    rmSync(path, { recursive: true });
    expect((await sync([9])).json.rows.deleted).toBe(0);
  });
});

describe('mode replace', () => {
  test('replaces unasked only what the job wrote, never in a trial, and not with far fewer rows', async () => {
    const sync = jobInto(save('theirs.jsonl', '{"id": 1}\n'));
    expect((await sync(range(0, 400))).json.error.message).toContain(
      'holds rows that this job did not write',
    );
    expect((await sync([], { mode: 'replace' })).json.error.message).toContain('gives no rows');
    expect((await sync(range(0, 400), { mode: 'replace' })).code).toBe(0);
    expect((await sync(range(0, 400), {}, '--limit', '5')).json.error.message).toContain('never replaces');
    expect((await sync(range(0, 10))).json.error.message).toContain('would remove 390');
    expect((await sync(range(0, 300))).code).toBe(0);
  });

  test('a repeated key stops it, unless the job has no key', async () => {
    const sync = jobInto('twice.parquet');
    expect((await sync([1, 1])).json.error.hint).toContain("--key ''");
    expect((await sync([1, 1], {}, '--key', '')).json.rows.written).toBe(2);
  });
});
