// The engine against a model: random changes to the source, and crashes at random moments. A crash is a copy of the
// state folder and of the target, taken in the middle of a run, from which the next run starts.
import { cpSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { sync } from '../../../src/index.js';
import { memorySource, memoryStep, memoryTarget, STEPS } from '../../support/memory-ends.js';
import '../../support/seed.js';

const root = mkdtempSync(join(tmpdir(), 'vecferry-test-'));
afterAll(() => rmSync(root, { recursive: true }));

const SCALE = Number(process.env.VECFERRY_TEST_SCALE ?? 1);
const FOREIGN = { id: -1, n: 0, part: 'theirs' };
const sorted = (rows) =>
  rows.map(({ id, n, part }) => `${id} ${n} ${part ?? ''}`.replace(' theirs', ' ')).sort();

function rig({ feed, step, style, mode, key = STEPS[step].key }, first) {
  const state = mkdtempSync(join(root, 'state-'));
  const versions = [new Map(first.map((n, id) => [id, n]))];
  let store = { rows: mode === 'replace' ? [] : [FOREIGN], drafts: 0 };
  let [countdown, moments, stepped, image] = [Infinity, 0, 0, undefined];
  const moment = async () => {
    // Writes then finish out of order.
    await sleep((++moments * 7) % 3);
    if (countdown-- === 0) {
      cpSync(state, `${state}-image`, {
        recursive: true,
        filter: (path) => !/\/(lock|runs|\.[^/]*)$/.test(path),
      });
      image = structuredClone(store);
    }
    if (image) {
      throw new Error('crash');
    }
  };
  const job = {
    source: 'memory:rows',
    steps: step === 'none' ? [] : [step],
    plugins: [
      memorySource(versions, feed),
      memoryTarget(() => store, style, moment),
      memoryStep(step, (count) => (stepped += count)),
    ],
    checkpoint_every: style === 'lagging' ? '20ms' : '4ms',
    max_rejects: 1000,
    ...{ state, mode, key },
  };
  return {
    change(edits) {
      const next = new Map(versions.at(-1));
      edits.forEach(([id, n]) => (n === null ? next.delete(id) : next.set(id, n)));
      versions.push(next);
    },
    refuse: (n?: number) => (store.refuses = n),
    /** Gives nothing if it crashed. */
    async run(crashAt = Infinity) {
      [countdown, stepped] = [crashAt, 0];
      const target = { uri: 'memory:target', concurrency: 1 + (moments % 3), batch_bytes: '1KB' };
      const result = await sync({ ...job, target }, { allowDeletes: true }).catch((error) =>
        image ? undefined : Promise.reject(error),
      );
      if (image) {
        rmSync(state, { recursive: true });
        renameSync(`${state}-image`, state);
        [store, image] = [image, undefined];
      }
      return result && { ...result.rows, stepped };
    },
    check() {
      const wanted = [...versions.at(-1)].flatMap(([id, n]) => STEPS[step].map({ id, n }));
      expect(sorted(store.rows)).toEqual(sorted(mode === 'replace' ? wanted : [FOREIGN, ...wanted]));
    },
  };
}

const table = fc.array(fc.nat(5), { minLength: 20, maxLength: 40 });
/** Few ids and few values, so that rows come back, and change back. */
const edits = fc.array(
  fc.tuple(fc.constantFrom(0, 1, 2, 15, 19, 50, 51), fc.option(fc.nat(3), { freq: 3 })),
  { maxLength: 6 },
);
const crash = fc.option(fc.nat(12), { freq: 4, nil: Infinity });
const feed = fc.constantFrom('none', 'snapshot', 'diff', 'log', 'cursor');
const step = fc.constantFrom(...Object.keys(STEPS));

test.for([
  ['sync', 'direct', 30],
  ['sync', 'lagging', 12],
  ['sync', 'staged', 12],
  ['replace', 'staged', 6],
  ['replace', 'revisable', 8],
] as const)(
  'mode %s into a %s target ends equal to its source, whatever came before',
  { timeout: 180_000 * SCALE },
  async ([mode, style, runs]) => {
    const turns = fc.array(fc.tuple(fc.option(edits, { freq: 3 }), crash), { minLength: 2, maxLength: 6 });
    await fc.assert(
      fc.asyncProperty(fc.record({ feed, step }), table, turns, async (kind, first, story) => {
        const job = rig({ ...kind, mode, style }, first);
        for (const [changes, crashAt] of [...story, [null, Infinity]]) {
          if (changes) {
            job.change(changes);
          }
          if (await job.run(crashAt)) {
            job.check();
          }
        }
        if (mode === 'sync') {
          job.change([[1, 7]]);
          const { read, stepped, written } = await job.run();
          job.check();
          expect(written).toBeLessThanOrEqual(3);
          // Rows cannot be traced through `fold`, so it alone sees them all.
          expect(stepped > 1).toBe(kind.step === 'fold');
          expect(read > 1).toBe(kind.step === 'fold' || ['none', 'snapshot'].includes(kind.feed));
        }
      }),
      { numRuns: runs * SCALE },
    );
  },
);

test.for(['direct', 'staged'])(
  'rows that a %s target has refused arrive as they are by then, once it takes them',
  { timeout: 180_000 * SCALE },
  async (style) => {
    const turns = fc.array(fc.tuple(fc.option(edits, { freq: 3 }), crash), { minLength: 2, maxLength: 5 });
    await fc.assert(
      fc.asyncProperty(fc.record({ feed, step }), table, turns, async (kind, first, story) => {
        const job = rig({ ...kind, mode: 'sync', style }, first);
        job.refuse(2);
        for (const [changes, crashAt] of story) {
          if (changes) {
            job.change(changes);
          }
          await job.run(crashAt);
        }
        job.refuse(undefined);
        // Rows that cannot be traced are tried again only by a run that reads the whole source.
        await (kind.step === 'fold' ? job.run() : undefined);
        expect((await job.run()).rejected).toBe(0);
        job.check();
      }),
      { numRuns: 12 * SCALE },
    );
  },
);

test.for(['direct', 'staged'])(
  'an append with no key into a %s target adds each row once',
  { timeout: 180_000 * SCALE },
  async (style) => {
    const kinds = fc.record({ feed: fc.constantFrom('none', 'snapshot'), step });
    await fc.assert(
      fc.asyncProperty(kinds, table, fc.array(fc.nat(8), { maxLength: 4 }), async (kind, first, crashes) => {
        const job = rig({ ...kind, mode: 'append', style, key: [] }, first);
        for (const crashAt of [...crashes, Infinity]) {
          if (await job.run(crashAt)) {
            break;
          }
        }
        job.check();
      }),
      { numRuns: 10 * SCALE },
    );
  },
);
