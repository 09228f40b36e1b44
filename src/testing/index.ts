// `vecferry/testing`: holds a connector to the contracts in core/contracts/source.ts and core/contracts/target.ts.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { invalid, messageOf } from '../core/errors.js';
import { Harness, type Subject } from './harness.js';
import { LATER_SOURCE_CHECKS, LATER_TARGET_CHECKS } from './later-run-checks.js';
import { SOURCE_CHECKS } from './source-checks.js';
import { TARGET_CHECKS } from './target-checks.js';

export type { Subject };

export interface Conformance {
  readonly passed: readonly string[];
  /** Checks of the modes and roles that the connector lacks. */
  readonly skipped: readonly string[];
}

/** Runs every check that applies, in any test runner. Throws an AggregateError that names each that fails. */
export async function checkConnector(subject: Subject): Promise<Conformance> {
  const state = await mkdtemp(join(tmpdir(), 'vecferry-'));
  const harness = new Harness(subject, state);
  const [passed, skipped, failures] = [[] as string[], [] as string[], [] as Error[]];
  try {
    const [isSource, isTarget] = [await harness.hasRole('source'), await harness.hasRole('target')];
    if (!isTarget && !subject.fill) {
      throw invalid('a connector with no target needs `fill`, to put rows where its source can read them');
    }
    const checks = [
      ...(isTarget ? [...TARGET_CHECKS, ...LATER_TARGET_CHECKS] : []),
      ...(isSource ? [...SOURCE_CHECKS, ...LATER_SOURCE_CHECKS] : []),
    ];
    for (const check of checks) {
      try {
        if ((await check.run(harness)) !== false) {
          passed.push(check.name);
        } else if (!check.isOptional) {
          skipped.push(check.name);
        }
      } catch (cause) {
        failures.push(new Error(`${check.name}: ${messageOf(cause).slice(0, 600)}`, { cause }));
      }
    }
  } finally {
    await rm(state, { recursive: true, force: true });
  }
  if (failures.length > 0) {
    throw new AggregateError(failures, failures.map(({ message }) => message).join('\n'));
  }
  return { passed, skipped };
}
