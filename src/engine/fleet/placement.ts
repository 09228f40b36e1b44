// Which of a stage's steps go to the workers.
import type { Schema } from '../../core/arrow.js';
import type { JsonValue } from '../../core/contracts/source.js';
import type { OpenStep } from '../steps/step-outputs.js';
import type { Crew } from './task-group.js';

/** Steps `start` to `end` (exclusive) are the workers'. The run applies those before and after them itself. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

export interface Spread extends Span {
  readonly crew: Crew;
  readonly steps: readonly OpenStep[];
  /** Of the rows that go into each step, and of those that the last gives. */
  readonly schemas: readonly Schema[];
  readonly request: (() => JsonValue) | undefined;
}

/** Of the runs of neighbouring steps that a worker can open: the first with a costly one, else the first. */
export function chooseSpan(steps: readonly OpenStep[], isPortable: (step: OpenStep) => boolean): Span {
  const portable = steps.map(isPortable);
  const costly = steps.findIndex(({ step }, place) => step.costly && portable[place]);
  const inside = costly < 0 ? portable.indexOf(true) : costly;
  if (inside < 0) {
    return { start: steps.length, end: steps.length };
  }
  const after = portable.indexOf(false, inside);
  return { start: portable.lastIndexOf(false, inside) + 1, end: after < 0 ? steps.length : after };
}
