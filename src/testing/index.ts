// `vecferry/testing`: holds a connector to the contracts in core/contracts/source.ts and core/contracts/target.ts.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../core/errors.js';
import { findCapabilities } from './capabilities.js';
import { FAULT_CHECKS } from './fault-checks.js';
import { Harness, type Subject } from './harness.js';
import { LATER_RUN_CHECKS } from './later-run-checks.js';
import { SEARCH_CHECKS } from './search-checks.js';
import { SOURCE_CHECKS } from './source-checks.js';
import { TARGET_CHECKS } from './target-checks.js';
import { VALUE_CHECKS } from './value-checks.js';

export type { Subject };

const CHECKS = [
  TARGET_CHECKS,
  SOURCE_CHECKS,
  LATER_RUN_CHECKS,
  VALUE_CHECKS,
  SEARCH_CHECKS,
  FAULT_CHECKS,
].flat();

/** A check's name starts with the role, mode or member that it needs, and a colon. */
export interface Conformance {
  readonly passed: readonly string[];
  /** Every check that did not run, because the connector does not declare what it needs, or `only` left it out. */
  readonly skipped: readonly string[];
}

/** Runs the checks of all that the connector declares, in any test runner. Throws an AggregateError if any fails. */
export async function checkConnector(subject: Subject): Promise<Conformance> {
  const state = await mkdtemp(join(tmpdir(), 'vecferry-'));
  const harness = new Harness(subject, state);
  const passed: string[] = [];
  const skipped: string[] = [];
  const failures: Error[] = [];
  try {
    const capabilities = await findCapabilities(harness);
    const unchecked = new Set(subject.only ? [] : capabilities.members);
    for (const check of CHECKS) {
      if (!check.applies(capabilities) || check.name.search(subject.only ?? '') < 0) {
        skipped.push(check.name);
        continue;
      }
      unchecked.delete(check.name.split(':')[0]);
      await check.run(harness, capabilities).then(
        () => passed.push(check.name),
        (cause) => failures.push(new Error(`${check.name}: ${messageOf(cause).slice(0, 600)}`, { cause })),
      );
    }
    for (const member of unchecked) {
      const remedy =
        member === 'searchable'
          ? 'a plan that has `searches` needs `searchable` too'
          : 'a staged writer needs `commitId` for `wasCommitted`, and `isStaged` for `resumeWriter`';
      failures.push(new Error(`${member}: it is declared, but no check of it could run; ${remedy}`));
    }
  } finally {
    await rm(state, { recursive: true, force: true });
  }
  if (failures.length > 0) {
    throw new AggregateError(failures, failures.map(({ message }) => message).join('\n'));
  }
  return { passed, skipped };
}
