// Which of a stage's steps go to the workers.
import type { Schema } from '../../core/arrow.js';
import type { Executor } from '../../core/contracts/job.js';
import type { JsonValue } from '../../core/contracts/json.js';
import type { OpenStep } from '../steps/step-outputs.js';
import type { TaskGroup } from './task-group.js';

/** The steps that workers apply to one reading, and the group that their tasks belong to. */
export interface Placement {
  /** Steps `start` to `end` (exclusive) are the workers'. The run applies those before and after them itself. */
  readonly start: number;
  readonly end: number;
  readonly group: TaskGroup;
  readonly steps: readonly OpenStep[];
  /** The input schema of each step, and then the output schema of the last. */
  readonly schemas: readonly Schema[];
  /** Set when the workers summarize the rows for a learning step: gives that step's request for the next task. */
  readonly request: (() => JsonValue) | undefined;
}

/** A step that reads other data holds one snapshot of it, which a worker could not open again. */
export function isPortable({ step, opening: { index } }: OpenStep, { job }: Executor): boolean {
  return step.snapshotId === undefined && (index === undefined || !!job.steps[index]);
}

/** Of the runs of neighbouring steps that a worker can open, chooses the first with a costly step, else the first. */
export function chooseSpan(steps: readonly OpenStep[], executor: Executor): { start: number; end: number } {
  const portable = steps.map((step) => isPortable(step, executor));
  const costly = steps.findIndex(({ step }, place) => step.costly && portable[place]);
  const inside = costly < 0 ? portable.indexOf(true) : costly;
  if (inside < 0) {
    return { start: steps.length, end: steps.length };
  }
  const after = portable.indexOf(false, inside);
  return { start: portable.lastIndexOf(false, inside) + 1, end: after < 0 ? steps.length : after };
}
