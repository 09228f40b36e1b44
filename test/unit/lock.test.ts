import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { thisProcess } from '../../src/core/system/process.js';
import { JobFolder } from '../../src/engine/state/folder.js';
import { Lock, LockLost } from '../../src/engine/state/lock.js';
import { DiskStore } from '../../src/storage/disk.js';

const root = mkdtempSync(join(tmpdir(), 'vecferry-test-'));
afterAll(() => rmSync(root, { recursive: true }));

function job() {
  const path = mkdtempSync(join(root, 'job-'));
  const folder = new JobFolder(new DiskStore(), path, true);
  mkdirSync(join(path, 'lock'));
  const take = async (run: string, leaseMs = 30_000) => {
    const lock = new Lock(folder, run, leaseMs);
    await lock.take(undefined, () => {}).catch((error) => lock.release().then(() => Promise.reject(error)));
    return lock;
  };
  const plant = (owner = {}) =>
    folder.writeJson('lock/0.json', { ...thisProcess(), beat: new Date().toISOString(), ...owner });
  return { path, take, plant, files: () => readdirSync(join(path, 'lock')) };
}

test('of runs that start together, exactly one gets the job', async () => {
  for (let round = 0; round < 5; round++) {
    const { take } = job();
    const results = await Promise.allSettled(['3', '1', '4', '2'].map((run) => take(run)));
    expect(results.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
  }
});

test('a lock whose process is gone, or has lost its number to another, or that is cut off, is cleared', async () => {
  const { take, plant, files, path } = job();
  for (const leave of [
    () => plant({ pid: 2 ** 22 + 1 }),
    () => plant({ tick: '1' }),
    () => writeFileSync(join(path, 'lock/0.json'), '{"ho'),
  ]) {
    await leave();
    await take('1');
    expect(files()).toEqual(['1.json']);
  }
});

test("another machine's lock holds while it is renewed, and lapses when it is not", async () => {
  const { take, plant } = job();
  await plant({ host: 'elsewhere' });
  const timer = setInterval(() => plant({ host: 'elsewhere' }), 100);
  onTestFinished(() => clearInterval(timer));
  await expect(take('1')).rejects.toThrow('already running: run 0');
  clearInterval(timer);
  await sleep(300);
  await expect(take('2', 300)).resolves.toBeDefined();
});

test('a run that stalled while another took the job may not write', async () => {
  const { take, path } = job();
  const lock = await take('1', 100);
  await sleep(100);
  await lock.check();
  rmSync(join(path, 'lock/1.json'));
  await sleep(100);
  await expect(lock.check()).rejects.toThrow(LockLost);
});
