import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { Schema, Utf8 } from '../../src/core/arrow.js';
import { columnsOf, makeBatch } from '../../src/core/batch.js';
import { Ledger } from '../../src/engine/ledger.js';
import { columnOf, item, text, valuesOf } from '../support/columns.js';

const root = mkdtempSync(join(tmpdir(), 'vecferry-test-'));
afterAll(() => rmSync(root, { recursive: true }));

/** Gives the job's folder, its one segment, and that file's size after each record. */
async function record(batches: string[][]) {
  const folder = mkdtempSync(join(root, 'job-'));
  const ledger = await Ledger.open(folder);
  const segment = () => join(folder, 'ledger', readdirSync(join(folder, 'ledger'))[0]);
  const ends = [];
  for (const keys of batches) {
    await ledger.record(
      makeBatch(new Schema([item(new Utf8(), 'id')]), keys.length, [columnOf(new Utf8(), keys)]),
    );
    ends.push(readFileSync(segment()).length);
  }
  return { folder, path: segment(), ends };
}

async function keysIn(folder: string) {
  const keys = [];
  for await (const batch of (await Ledger.open(folder)).earlierKeys()) {
    keys.push(...valuesOf(columnsOf(batch)[0]));
  }
  return keys;
}

test('a ledger cut at any byte gives exactly its whole records', async () => {
  const records = fc.array(fc.array(text, { minLength: 1 }), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(records, fc.nat(2000), async (batches, size) => {
      const { folder, path, ends } = await record(batches);
      writeFileSync(path, readFileSync(path).subarray(0, size));
      expect(await keysIn(folder)).toEqual(batches.filter((_, index) => ends[index] <= size).flat());
    }),
    { numRuns: 50 },
  );
});

test('a changed key stops the run, and is never taken for a row to delete', async () => {
  const { folder, path } = await record([['mine']]);
  writeFileSync(path, readFileSync(path, 'latin1').replace('mine', 'your'), 'latin1');
  await expect(keysIn(folder)).rejects.toMatchObject({ status: 'stopped' });
});
