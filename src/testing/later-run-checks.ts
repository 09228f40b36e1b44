// The abilities that spare a later run its work. A wrong answer from any of them would lose rows in silence.
import assert from 'node:assert/strict';
import type { RecordBatch } from '../core/arrow.js';
import { columnNamed } from '../core/columnar/batch.js';
import { numbersOf } from '../core/columnar/column.js';
import { plainBatch, plainSchema } from '../core/columnar/plain.js';
import { asChecked } from '../core/contracts/bad-rows.js';
import type { Changes } from '../core/contracts/changes.js';
import type { Source } from '../core/contracts/source.js';
import type { Mode, TargetPlan } from '../core/contracts/target.js';
import { keyColumns } from '../engine/ledger/row-entries.js';
import { prepare } from '../engine/prepare.js';
import { sync } from '../index.js';
import type { LocationSpec } from '../job/spec.js';
import { assertRows, batchOf, type Check, type Harness, linesOf, makeRows } from './harness.js';
import { fill } from './source-checks.js';
import { assertHolds } from './target-checks.js';

const ROWS = makeRows(1500);
const [REMOVED, KEPT] = [ROWS.slice(0, 10), ROWS.slice(20)];
const WRITTEN = [...ROWS.slice(10, 20).map((row) => ({ ...row, title: 'changed' })), ...makeRows(10, 1500)];

type WithSource = <Result>(work: (source: Source) => Result | Promise<Result>) => Promise<Result>;

/** `change` removes, alters and adds ten rows each. */
function onSource(
  name: string,
  check: (withSource: WithSource, change: () => Promise<void>) => Promise<false | void>,
): Check {
  return {
    name,
    isOptional: true,
    async run(harness) {
      const at = await harness.subject.location();
      await fill(harness, at, ROWS);
      return check(
        (work) => harness.inside(harness.jobFrom(at), async (job, run) => work(await run.open(job.source))),
        () => fill(harness, at, [...WRITTEN, ...KEPT]),
      );
    },
  };
}

function idsOf(batch: RecordBatch): string[] {
  const data = columnNamed(batch, 'id');
  return Array.from(numbersOf(data), String).slice(0, data.length);
}

async function assertNamesAll(changes: Changes, { schema }: Source): Promise<void> {
  const [rows, removed, present] = [[] as RecordBatch[], [] as string[], [] as string[]];
  for await (const change of changes.read()) {
    if ('rows' in change) {
      rows.push(plainBatch(asChecked(change.rows).batch, plainSchema(schema)));
    } else {
      ('removed' in change ? removed : present).push(
        ...idsOf('removed' in change ? change.removed : change.present),
      );
    }
  }
  const given = new Set(linesOf(rows));
  const isGone = (id: string): boolean =>
    changes.listsAllKeys ? !present.includes(id) : removed.includes(id);
  assert.deepEqual(
    [
      linesOf([batchOf(WRITTEN)]).filter((line) => !given.has(line)),
      REMOVED.filter(({ id }) => !isGone(String(id))),
    ],
    [[], []],
  );
}

export const LATER_SOURCE_CHECKS: readonly Check[] = [
  onSource('a snapshot id changes with the rows', async (withSource, change) => {
    const before = await withSource(({ snapshotId }) => snapshotId);
    if (before === undefined) {
      return false;
    }
    await change();
    return assert.notEqual(await withSource(({ snapshotId }) => snapshotId), before);
  }),
  onSource('a change feed names every new, altered and removed row', async (withSource, change) => {
    const since = await withSource(({ position }) => position);
    if (since === undefined) {
      return false;
    }
    await change();
    return withSource(async (source) => {
      const changes = await source.changes?.(since, ['id']);
      return changes ? assertNamesAll(changes, source) : false;
    });
  }),
];

function withPlan<Result>(
  harness: Harness,
  at: LocationSpec,
  mode: Mode,
  work: (plan: TargetPlan) => Result | Promise<Result>,
): Promise<Result | false> {
  return harness.inside(harness.jobInto(at, ROWS, { mode }), async (job, run) =>
    (await run.open(job.target)).modes.includes(mode)
      ? work((await prepare(job, run, { command: 'plan' })).target.plan)
      : false,
  );
}

function carriesOn(mode: Mode): Check {
  return {
    name: `${mode}: a run that takes over staged rows leaves each row once`,
    isOptional: true,
    async run(harness) {
      const at = await harness.subject.location();
      if (!(await withPlan(harness, at, mode, (plan) => plan.resumeWriter !== undefined))) {
        return false;
      }
      const [rows, settings] = [makeRows(3000), { mode, checkpoint_every: '0s' }];
      await assert.rejects(sync(harness.jobInto(at, rows, settings, { snapshotId: '1', failsAfter: 2000 })));
      await sync(harness.jobInto(at, rows, settings, { snapshotId: '1' }));
      return assertHolds(harness, at, rows);
    },
  };
}

export const LATER_TARGET_CHECKS: readonly Check[] = [
  {
    name: 'the count is that of the rows, and the identity holds while nothing is written',
    isOptional: true,
    async run(harness) {
      const at = await harness.subject.location();
      if (
        !(await withPlan(
          harness,
          at,
          'sync',
          (plan) => plan.countRows !== undefined || plan.identify !== undefined,
        ))
      ) {
        return false;
      }
      await sync(harness.jobInto(at, ROWS, { mode: 'sync' }));
      const identity = await withPlan(harness, at, 'sync', (plan) => plan.identify?.());
      return withPlan(harness, at, 'sync', async (plan) => {
        assert.equal(await plan.identify?.(), identity);
        assert.equal((await plan.countRows?.(true)) ?? ROWS.length, ROWS.length);
      });
    },
  },
  {
    name: 'fetch gives the rows with the given keys, and no others',
    isOptional: true,
    async run(harness) {
      const at = await harness.subject.location();
      if (!(await withPlan(harness, at, 'sync', () => true))) {
        return false;
      }
      await sync(harness.jobInto(at, KEPT, { mode: 'sync' }));
      return withPlan(harness, at, 'sync', async (plan) => {
        const wanted = plan.convert(batchOf([...REMOVED, ...KEPT.slice(5, 15)])).batch;
        const found: RecordBatch[] = [];
        for await (const { batch } of plan.fetch?.(keyColumns(wanted, ['id'])) ?? []) {
          found.push(batch);
        }
        return plan.fetch ? assertRows(found, KEPT.slice(5, 15)) : false;
      });
    },
  },
  carriesOn('replace'),
  carriesOn('append'),
];
