// Reading, batching, pacing and retrying, on a clock that only sleeping moves.
import fc from 'fast-check';
import { beforeEach, expect, test, vi } from 'vitest';
import * as arrow from '../../src/core/arrow.js';
import { batchBytes, columnsOf, makeBatch } from '../../src/core/columnar/batch.js';
import { invalid, TransientError } from '../../src/core/errors.js';
import { parseRate } from '../../src/core/text/units.js';
import { readSource, StaleCursor } from '../../src/engine/read.js';
import { createRetry } from '../../src/engine/retry.js';
import { withRun } from '../../src/engine/run.js';
import { Rebatcher } from '../../src/engine/sync/write/rebatch.js';
import { Sender } from '../../src/engine/sync/write/sender.js';
import { batchLimitOf } from '../../src/engine/sync/write/throttle.js';
import { columnOf, item, valuesOf } from '../support/columns.js';

const clock = vi.hoisted(() => ({ now: 0 }));
vi.mock('node:timers/promises', () => ({ setTimeout: async (ms) => void (clock.now += ms) }));
vi.spyOn(performance, 'now').mockImplementation(() => clock.now);
beforeEach(() => void (clock.now = 0));

const { signal } = new AbortController();
const schema = new arrow.Schema([item(new arrow.Utf8(), 'x')]);
const batchOf = (rows) => makeBatch(schema, rows.length, [columnOf(new arrow.Utf8(), rows)]);
const rowsOf = (batches) => batches.flatMap((batch) => valuesOf(columnsOf(batch)[0]));

async function collect(items) {
  const all = [];
  for await (const value of items) {
    all.push(value);
  }
  return all;
}

/** Each split is a list of batches. `open` holds the splits that are being read. */
function sourceOf(splits, { wait = async () => {}, rowCount = splits.flat(2).length } = {}) {
  const source = {
    schema,
    rowCount,
    open: new Set(),
    mostOpen: 0,
    splits: () => splits.keys(),
    async *read(split) {
      source.mostOpen = Math.max(source.mostOpen, source.open.add(split).size);
      try {
        for (const rows of splits[split]) {
          await wait(split);
          yield batchOf(rows);
        }
      } finally {
        source.open.delete(split);
      }
    },
  };
  return source;
}

test('splits give their rows in order up to the limit, whichever is read first, and are all closed', async () => {
  const splits = fc.array(fc.array(fc.array(fc.string(), { maxLength: 3 }), { maxLength: 4 }));
  await fc.assert(
    fc.asyncProperty(splits, fc.nat(30), fc.scheduler(), async (parts, limit, scheduler) => {
      const source = sourceOf(parts, { wait: () => scheduler.schedule(Promise.resolve()) });
      const batches = await scheduler.waitFor(collect(readSource(source, signal, { limit })));
      const rows = rowsOf(batches.map(({ batch }) => batch));
      expect([rows, source.open.size]).toEqual([parts.flat(2).slice(0, limit), 0]);
    }),
  );
});

test('a few splits are read at once, and an error in one is never taken for its end', async () => {
  const wait = (split) => (split === 7 ? Promise.reject(new Error('disk')) : new Promise(setImmediate));
  const source = sourceOf(Array(20).fill([['a'], ['b'], ['c'], ['d']]), { wait });
  await expect(collect(readSource(source, signal))).rejects.toThrow('disk');
  expect([source.mostOpen, source.open.size]).toEqual([3, 0]);
});

test('a source that gives fewer rows than it counts fails the run', async () => {
  const reading = collect(readSource(sourceOf([[['a']]], { rowCount: 2 }), signal));
  await expect(reading).rejects.toThrow('the source counts 2 rows but gave 1');
});

test('a source that gives another type than it declares fails the run', async () => {
  const source = { ...sourceOf([[['a']]]), schema: new arrow.Schema([item(new arrow.Binary(), 'x')]) };
  await expect(collect(readSource(source, signal))).rejects.toThrow('column "x" as binary but gave string');
});

test('a reading from any cursor gives the rest, however many splits are read at once', async () => {
  const splits = fc.array(fc.array(fc.array(fc.string(), { maxLength: 5 }), { maxLength: 3 }), {
    maxLength: 5,
  });
  const sizes = fc.record({
    parallel: fc.integer({ min: 1, max: 4 }),
    batchRows: fc.integer({ min: 1, max: 4 }).map((rows) => () => rows),
  });
  await fc.assert(
    fc.asyncProperty(splits, sizes, sizes, async (parts, first, second) => {
      const source = sourceOf(parts, { rowCount: parts.flat(2).length });
      for (const { cursor } of await collect(readSource(source, signal, first))) {
        const rest = await collect(readSource(source, signal, { ...second, from: cursor }));
        expect(rowsOf(rest.map(({ batch }) => batch))).toEqual(parts.flat(2).slice(cursor.position));
        const from = { ...cursor, digest: 'of another split' };
        await expect(collect(readSource(source, signal, { from }))).rejects.toThrow(StaleCursor);
      }
    }),
    { numRuns: 25 },
  );
});

function rebatch(batches, limit) {
  const rebatcher = new Rebatcher(limit);
  return [...batches.flatMap((batch) => [...rebatcher.add(batch)]), ...rebatcher.release()];
}

test('rebatching keeps rows and order, and only a single row passes the limit', async () => {
  const rows = fc.array(fc.nat(60).map((length) => 'x'.repeat(length)));
  const limits = fc.record({
    bytes: fc.integer({ min: 1, max: 400 }),
    rows: fc.integer({ min: 1, max: 20 }),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(rows), limits, async (parts, limit) => {
      const batches = rebatch(parts.map(batchOf), limit);
      expect(rowsOf(batches)).toEqual(parts.flat());
      const fits = (batch) =>
        batch.numRows > 0 && batch.numRows <= limit.rows && batchBytes(batch) <= limit.bytes;
      expect(batches.filter((batch) => batch.numRows !== 1 && !fits(batch))).toEqual([]);
    }),
  );
});

test.for(['100 rows/s', '1KB/s'])('max_rate %s spreads writes evenly', async (rate) => {
  const pace = { maxRate: parseRate(rate), batchBytes: 4e6, concurrency: 1 };
  const writes: number[][] = [];
  const writer = { maxConcurrency: 1, write: async (batch) => void writes.push([clock.now, batch.numRows]) };
  await withRun({ readOnly: false, retryForMs: 0 }, {}, async (run) => {
    const sender = new Sender(writer, pace, run, () => {});
    // A row takes ten bytes with its offset.
    for (const batch of rebatch([batchOf(Array(100).fill('sixsix'))], batchLimitOf(pace))) {
      await sender.send(batch);
    }
    await sender.drain();
  });
  expect(writes).toEqual([0, 250, 500, 750].map((at) => [at, 25]));
});

test('a retry is in doubt from the first try that may have applied', async () => {
  const failures = [false, true, false].map((mayHaveApplied) => new TransientError('busy', mayHaveApplied));
  const doubts: boolean[] = [];
  await createRetry(60_000, signal, () => {})(async ({ inDoubt }) => {
    doubts.push(inDoubt);
    return failures.length > 0 ? Promise.reject(failures.shift()) : undefined;
  });
  expect(doubts).toEqual([false, false, true, true]);
});

test('retries back off and end with the budget; a lasting error gets none', async () => {
  const retry = createRetry(30_000, signal, () => {});
  const tries: number[] = [];
  const busy = () => Promise.reject(new TransientError(`busy ${tries.push(clock.now)}`, false));
  await expect(retry(busy)).rejects.toThrow('(retried for 30s)');
  expect(tries[1]).toBeLessThanOrEqual(100);
  expect(tries[7] - tries[6]).toBeGreaterThanOrEqual(2500);
  expect(clock.now).toBeCloseTo(30_000);

  const wrong = vi.fn(() => Promise.reject(invalid('wrong')));
  await expect(retry(wrong)).rejects.toThrow('wrong');
  expect(wrong).toHaveBeenCalledOnce();
});
