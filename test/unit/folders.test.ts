import { mkdirSync, mkdtempSync, rmdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { makeFolders } from '../../src/core/system/folders.js';
import { withRun } from '../../src/engine/run.js';
import { resolveJob } from '../../src/job/resolve.js';
import { Staging } from '../../src/sql/staging.js';

const root = mkdtempSync(join(tmpdir(), 'vecferry-folders-'));
afterAll(() => rmSync(root, { recursive: true }));

test('folders are made from the topmost that is absent, also by several callers at once', async () => {
  expect(await makeFolders(join(root, 'a/b/c'))).toBe(join(root, 'a'));
  expect(await makeFolders(join(root, 'a/b/c'))).toBeUndefined();
  await Promise.all([1, 2, 3].map(() => makeFolders(join(root, 'a/d/e'))));
  expect(statSync(join(root, 'a/d/e')).isDirectory()).toBe(true);
});

test('a file in the way is an error', async () => {
  writeFileSync(join(root, 'file'), '');
  await expect(makeFolders(join(root, 'file'))).rejects.toMatchObject({ code: 'EEXIST' });
  await expect(makeFolders(join(root, 'file/below'))).rejects.toMatchObject({ code: 'ENOTDIR' });
});

test.runIf(process.platform === 'linux')('staging in a folder that takes no new one is refused', async () => {
  // A removed folder that is still open is there for stat, and answers mkdir with ENOENT.
  mkdirSync(join(root, 'removed'));
  const handle = await open(join(root, 'removed'));
  rmdirSync(join(root, 'removed'));
  const staging = `/dev/fd/${handle.fd}/staging`;
  const { engine } = await resolveJob({ source: 'a.csv', target: 'b.csv', engine: { staging } }, {});
  const opening = withRun({ readOnly: false, retryForMs: 0 }, {}, (run) => Staging.open(engine, run.context));
  await expect(opening.finally(() => handle.close())).rejects.toMatchObject({
    status: 'invalid',
    message: expect.stringContaining(`cannot make a folder in ${staging}`),
    hint: 'set engine.staging to another',
  });
});
