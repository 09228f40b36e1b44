import assert from 'node:assert/strict';
import type { Mode } from '../core/contracts/target.js';
import { plan, sync, verify } from '../index.js';
import type { Check } from './harness.js';
import { makeRows, type Row } from './rows.js';

/** More than the engine's sample, so that a source can break after writing has begun. */
const ROWS = makeRows(1500);
const CHANGED = [...ROWS.slice(0, 700).map((row) => ({ ...row, title: 'changed' })), ...makeRows(300, 1500)];

const isTarget: Check['applies'] = ({ modes }) => modes.size > 0;

/** A check that applies where the target has a mode. It starts from a target that holds ROWS. */
function inMode(
  mode: Mode,
  name: string,
  check: (
    write: (rows: readonly Row[], failsAfter?: number) => ReturnType<typeof sync>,
    holds: (rows: readonly Row[]) => Promise<void>,
  ) => Promise<void>,
  needsDelete = false,
): Check {
  return {
    name: `${needsDelete ? 'delete' : mode}: ${name}`,
    applies: ({ modes }) => (needsDelete ? modes.get(mode)?.delete === true : modes.has(mode)),
    async run(harness) {
      const at = await harness.subject.location();
      const write = (rows: readonly Row[], failsAfter?: number): ReturnType<typeof sync> =>
        sync(harness.jobInto(at, rows, { mode }, { failsAfter }));
      await write(ROWS);
      return check(write, (rows) => harness.assertHolds(at, rows));
    },
  };
}

export const TARGET_CHECKS: readonly Check[] = [
  {
    name: 'target: a plan names every column and leaves no trace',
    applies: isTarget,
    async run(harness) {
      const job = harness.jobInto(await harness.subject.location(), ROWS);
      const { columns } = await plan(job);
      assert.deepEqual(
        columns.map(({ column }) => column),
        ['id', 'title', 'vector'],
      );
      assert.equal((await plan(job)).target_exists, false);
    },
  },
  {
    name: 'target: every value is read back, and verify sees a missing, an extra and an altered row',
    applies: isTarget,
    async run(harness) {
      const at = await harness.subject.location();
      assert.equal((await sync(harness.jobInto(at, ROWS))).rows.written, ROWS.length);
      await harness.assertHolds(at, ROWS);
      assert.equal((await verify(harness.jobInto(at, ROWS))).equal, true);
      const other = [{ ...ROWS[1], vector: [1, 2, 3, 4] }, ...ROWS.slice(2), ...makeRows(1, 2000)];
      const { rows } = await verify(harness.jobInto(at, other));
      assert.deepEqual(rows, { matching: ROWS.length - 2, missing: 1, extra: 1, different: 1, duplicate: 0 });
    },
  },
  {
    name: 'target: a null, NaN or very long value is kept exactly, or its row is refused',
    applies: isTarget,
    async run(harness) {
      const at = await harness.subject.location();
      const [one, two, three] = makeRows(3, ROWS.length);
      const odd = [
        { ...one, title: null },
        { ...two, vector: [NaN, Infinity, 0, 0] },
        { ...three, title: '字'.repeat(30_000) },
      ];
      const job = harness.jobInto(at, [...ROWS, ...odd], { max_rejects: odd.length });
      const { rejected } = (await sync(job)).rows;
      const { rows } = await verify(job);
      assert.deepEqual(rows, {
        matching: ROWS.length + odd.length - rejected,
        missing: rejected,
        extra: 0,
        different: 0,
        duplicate: 0,
      });
    },
  },
  inMode('upsert', 'rows are replaced by key, and none is deleted or doubled', async (write, holds) => {
    await write(CHANGED);
    await holds([...CHANGED, ...ROWS.slice(700)]);
  }),
  inMode('sync', 'a run that broke is completed by the next', async (write, holds) => {
    const more = makeRows(3000).reverse();
    await assert.rejects(write(more, 2000));
    await write(more);
    await holds(more);
  }),
  inMode(
    'sync',
    'rows that left the source are deleted',
    async (write, holds) => {
      const left = ROWS.filter((_, index) => index % 3 !== 0);
      await write(left);
      await holds(left);
    },
    true,
  ),
  inMode('append', 'rows are added to those that are there', async (write, holds) => {
    await write(makeRows(200, 5000));
    await holds([...ROWS, ...makeRows(200, 5000)]);
  }),
  inMode(
    'replace',
    'a run that broke changes nothing, and a whole one leaves exactly its rows',
    async (write, holds) => {
      await assert.rejects(write(makeRows(3000, 5000), 2000));
      await holds(ROWS);
      await write(CHANGED);
      await holds(CHANGED);
    },
  ),
];
