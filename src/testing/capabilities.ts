// Finds out once what a connector declares. That alone decides which checks run, so no check can excuse itself.
import type { Mode } from '../core/contracts/target.js';
import { invalid } from '../core/errors.js';
import { type Capabilities, type Harness, type ModeCapabilities, toleranceOf } from './harness.js';
import { makeRows } from './rows.js';

const PLAN_MEMBERS = ['identify', 'countRows', 'fetch', 'marks', 'resumeWriter', 'wasCommitted'] as const;

export async function findCapabilities(harness: Harness): Promise<Capabilities> {
  const isSource = await harness.hasRole('source');
  const isTarget = await harness.hasRole('target');
  if (!isTarget && !harness.subject.fill) {
    throw invalid('a connector with no target needs `fill`, to put rows where its source can read them');
  }
  const at = await harness.filled(makeRows(10));
  const source = isSource
    ? await harness.withSource(at, async (opened) => {
        const { snapshotId, position } = opened;
        const following = position === undefined ? undefined : opened.follow?.(position, ['id']);
        await following?.[Symbol.asyncIterator]().return?.();
        return { snapshotId: snapshotId !== undefined, changes: position !== undefined, follow: !!following };
      })
    : undefined;
  const members = new Set<string>();
  const modes = new Map<Mode, ModeCapabilities>();
  const names = isTarget
    ? await harness.inside(harness.jobInto(at, []), async (job, run) => (await run.open(job.target)).modes)
    : [];
  for (const mode of names) {
    const usable = await harness.withPlan(at, mode, async (plan) => {
      const writer = await plan.openWriter();
      PLAN_MEMBERS.filter((member) => plan[member] !== undefined).forEach((member) => members.add(member));
      if (plan.searches ?? plan.searchable) {
        members.add('searchable');
      }
      return {
        identify: !!plan.identify,
        countRows: !!plan.countRows,
        fetch: !!plan.fetch,
        marks: !!plan.marks,
        resumeWriter: !!plan.resumeWriter && (mode === 'replace' || writer.isStaged === true),
        wasCommitted: !!plan.wasCommitted && writer.commitId !== undefined,
        delete: !!writer.delete,
        isStaged: writer.isStaged === true,
      };
    });
    modes.set(mode, usable);
  }
  const declared = isTarget
    ? await harness.withReadPlan(at, makeRows(10), (plan) => ({
        searchable: plan.searchable,
        keepsSpec: plan.keepsSpec === true,
        tolerance: toleranceOf(plan),
      }))
    : { searchable: undefined, keepsSpec: false, tolerance: 0 };
  const canFork = (harness.subject.plugins ?? []).every((plugin) => typeof plugin === 'string');
  return { source, modes, members, canFork, ...declared };
}
