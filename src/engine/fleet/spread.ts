// Which of a stage's steps go to the workers, and what the engine wants back.
import type { Schema } from '../../core/arrow.js';
import type { CheckedBatch } from '../../core/bad-rows.js';
import type { JsonValue } from '../../core/source.js';
import type { Entries } from '../ledger/entries.js';
import type { OpenStep, Passage } from '../steps/passage.js';
import type { Crew } from './crew.js';
import type { Tracing } from './protocol.js';

/** What comes with a batch that workers have had. */
export interface Worked {
  /** These of its rows have come this far through the steps. */
  readonly ahead?: { readonly rows: readonly number[]; readonly passage: Passage } | undefined;
  /** The ledger's entry for each row. With it, the batch may hold no more than the columns of the trace. */
  readonly origins?: Entries | undefined;
  /** What the learner has made of the rows. */
  readonly summary?: Uint8Array | undefined;
}

export interface Wants<Item = CheckedBatch> {
  /** Foretells which rows will not skip the steps, and changes nothing. Without it, none skips them. */
  readonly pick?: ((item: Item) => Pick<Worked, 'origins'> & { readonly rows: number[] }) | undefined;
  readonly tracing?: Tracing | undefined;
  /** Every column of the source's own batch is needed. */
  readonly needsSource?: boolean;
  /** The step that follows, which is to learn from summaries, and what it asks of the next. */
  readonly learner?: { readonly step: OpenStep; readonly request: () => JsonValue } | undefined;
}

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

/** The passage of these rows of the batch, if the workers have had just those. Default: all its rows. */
export function passageAhead(
  { ahead, batch }: CheckedBatch & Worked,
  rows?: readonly number[],
): Passage | undefined {
  const isSame = ahead?.rows.length === (rows?.length ?? batch.numRows);
  return isSame && (rows ?? []).every((row, place) => row === ahead.rows[place]) ? ahead.passage : undefined;
}
