// The optional members that spare a later run its work. A wrong answer from any of them would lose rows in silence.
import assert from 'node:assert/strict';
import type { RecordBatch } from '../core/arrow.js';
import { columnNamed } from '../core/columnar/batch.js';
import { numbersOf } from '../core/columnar/column.js';
import { plainBatch, plainSchema } from '../core/columnar/plain.js';
import { asChecked } from '../core/contracts/bad-rows.js';
import type { Changes } from '../core/contracts/changes.js';
import type { JsonValue } from '../core/contracts/json.js';
import type { Source } from '../core/contracts/source.js';
import type { Mode } from '../core/contracts/target.js';
import { keyColumns } from '../engine/ledger/row-entries.js';
import { sync } from '../index.js';
import type { LocationSpec } from '../job/spec.js';
import {
  type Capabilities,
  type Check,
  type Harness,
  type ModeCapabilities,
  toleranceOf,
} from './harness.js';
import { assertRows, batchOf, compareLines, makeRows } from './rows.js';

const ROWS = makeRows(1500);
const REMOVED = ROWS.slice(0, 10);
const KEPT = ROWS.slice(20);
const WRITTEN = [...ROWS.slice(10, 20).map((row) => ({ ...row, title: 'changed' })), ...makeRows(10, 1500)];
/** A source that follows gives a set of changes about once a second. */
const MOST_SETS = 60;

/** Opens a source that holds ROWS, then removes, alters and adds ten rows each, and gives the check the new source. */
function afterChange(
  member: keyof NonNullable<Capabilities['source']>,
  name: string,
  check: (
    source: Source,
    before: { snapshotId?: string; position: JsonValue },
    tolerance: number,
  ) => void | Promise<void>,
): Check {
  return {
    name: `${member}: ${name}`,
    applies: ({ source }) => source?.[member] === true,
    async run(harness, { tolerance }) {
      const at = await harness.filled(ROWS);
      const before = await harness.withSource(at, ({ snapshotId, position = null }) => ({
        snapshotId,
        position,
      }));
      await harness.fill(at, [...WRITTEN, ...KEPT]);
      await harness.withSource(at, (source) => check(source, before, tolerance));
    },
  };
}

/** Reads sets of changes until they have named every row of `afterChange`, and fails if they end before that. */
async function assertNamesAll(
  sets: AsyncIterable<Changes> | Iterable<Changes>,
  { schema }: Source,
  tolerance: number,
): Promise<void> {
  const idsOf = (keys: RecordBatch): string[] =>
    Array.from(numbersOf(columnNamed(keys, 'id')), String).slice(0, keys.numRows);
  const unnamed = new Set([...compareLines([], WRITTEN, 0)[1], ...REMOVED.map(({ id }) => String(id))]);
  let count = 0;
  for await (const changes of sets) {
    const absent = new Set(changes.listsAllKeys ? REMOVED.map(({ id }) => String(id)) : []);
    for await (const change of changes.read()) {
      if ('rows' in change) {
        const batch = plainBatch(asChecked(change.rows).batch, plainSchema(schema));
        compareLines([batch], WRITTEN, tolerance)[0].forEach((line) => unnamed.delete(line));
      } else if ('removed' in change) {
        idsOf(change.removed).forEach((id) => unnamed.delete(id));
      } else {
        idsOf(change.present).forEach((id) => absent.delete(id));
      }
    }
    absent.forEach((id) => unnamed.delete(id));
    if (unnamed.size === 0 || ++count === MOST_SETS) {
      break;
    }
  }
  assert.deepEqual([...unnamed], []);
}

/** A check of a target that holds KEPT. It runs in the first of the target's modes that declares the member. */
function onTarget(
  member: keyof ModeCapabilities,
  name: string,
  check: (harness: Harness, at: LocationSpec, mode: Mode) => Promise<void>,
  isWanted: (mode: Mode) => boolean = () => true,
): Check {
  const modeOf = ({ modes }: Capabilities): Mode | undefined =>
    [...modes].find(([mode, declared]) => declared[member] && isWanted(mode))?.[0];
  return {
    name: `${member}: ${name}`,
    applies: (capabilities) => modeOf(capabilities) !== undefined,
    run: async (harness, capabilities) =>
      check(harness, await harness.filled(KEPT), modeOf(capabilities) as Mode),
  };
}

async function checkResuming(harness: Harness, at: LocationSpec, mode: Mode): Promise<void> {
  const rows = [...makeRows(3000, 5000), ...KEPT];
  const settings = { mode, checkpoint_every: '0s' };
  await assert.rejects(sync(harness.jobInto(at, rows, settings, { snapshotId: '1', failsAfter: 2000 })));
  const second = await sync(harness.jobInto(at, rows, settings, { snapshotId: '1' }));
  assert.ok(
    second.rows.read < rows.length,
    'it is declared, but the run took over no staged row; set `targetOptions` under which `prepare` answers for few rows',
  );
  await harness.assertHolds(at, rows);
}

export const LATER_RUN_CHECKS: readonly Check[] = [
  afterChange('snapshotId', 'it changes with the rows', ({ snapshotId }, before) =>
    assert.notEqual(snapshotId, before.snapshotId),
  ),
  afterChange(
    'changes',
    'the feed names every new, altered and removed row',
    async (source, { position }, tolerance) => {
      const changes = await source.changes?.(position, ['id']);
      assert.ok(
        changes,
        'the source declares a position, but gave no changes; does `fill` change the rows in place?',
      );
      await assertNamesAll([changes], source, tolerance);
    },
  ),
  afterChange(
    'follow',
    'the feed names every new, altered and removed row',
    (source, { position }, tolerance) =>
      assertNamesAll(source.follow?.(position, ['id']) ?? [], source, tolerance),
  ),
  onTarget('identify', 'it gives the same text while nothing is written', async (harness, at, mode) => {
    const identity = await harness.withPlan(at, mode, (plan) => plan.identify?.());
    assert.ok(identity !== undefined, 'it is declared, but gave nothing for a target that exists');
    assert.equal(await harness.withPlan(at, mode, (plan) => plan.identify?.()), identity);
  }),
  onTarget('countRows', 'it gives the number of rows', async (harness, at, mode) =>
    assert.equal(await harness.withPlan(at, mode, (plan) => plan.countRows?.(true)), KEPT.length),
  ),
  onTarget('fetch', 'it gives the rows with the given keys, and no others', (harness, at, mode) =>
    harness.withPlan(at, mode, async (plan) => {
      const wanted = plan.convert(batchOf([...REMOVED, ...KEPT.slice(5, 15)])).batch;
      const found: RecordBatch[] = [];
      for await (const { batch } of plan.fetch?.(keyColumns(wanted, ['id'])) ?? []) {
        found.push(batch);
      }
      assertRows(found, KEPT.slice(5, 15), toleranceOf(plan));
    }),
  ),
  onTarget(
    'marks',
    "a job's mark is stored and removed, and leaves others' alone",
    async (harness, at, mode) => {
      const [one, other] = ['0123456789ab', 'ba9876543210'];
      const text = '{"run":"a\\\\b \'c\'"}';
      await harness.withPlan(at, mode, async ({ marks }) => {
        assert.ok(await marks?.write(one, 'first'), 'they are declared, but the store took none');
        await marks?.write(other, text);
        await marks?.write(one, undefined);
      });
      const stored = await harness.withPlan(at, mode, ({ marks }) => marks?.read());
      assert.deepEqual([stored?.get(one), stored?.get(other)], [undefined, text]);
      await harness.assertHolds(at, KEPT);
    },
  ),
  onTarget(
    'wasCommitted',
    'it tells a finished writer from one that was given up',
    async (harness, at, mode) => {
      for (const finishes of [false, true]) {
        const commitId = await harness.withPlan(at, mode, async (plan) => {
          const writer = await plan.openWriter();
          await writer.write(plan.convert(batchOf(REMOVED)).batch, { inDoubt: false });
          if (finishes) {
            await writer.finish();
          }
          return writer.commitId as string;
        });
        assert.equal(await harness.withPlan(at, mode, (plan) => plan.wasCommitted?.(commitId)), finishes);
      }
    },
  ),
  onTarget(
    'resumeWriter',
    'a replace that takes over staged rows leaves each row once',
    checkResuming,
    (mode) => mode === 'replace',
  ),
  onTarget(
    'resumeWriter',
    'any other run that takes over staged rows leaves each row once',
    checkResuming,
    (mode) => mode !== 'replace',
  ),
];
