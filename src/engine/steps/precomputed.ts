// Workers can take a batch through the steps before the run gets to it. These are the run's hints to them, and the
// results that then travel with the batch. Code that only passes a batch to `Steps.apply` need know of neither.
import { range } from '../../core/collections/range.js';
import { type CheckedBatch, takeChecked } from '../../core/contracts/bad-rows.js';
import type { JsonValue } from '../../core/contracts/json.js';
import type { Entries } from '../ledger/entries.js';
import type { OpenStep, StepOutputs } from './step-outputs.js';

/** How workers make each source row's ledger entry: from these columns, and a hash with this seed, in hex. */
export interface Tracing {
  readonly columns: readonly string[];
  readonly seed: string;
}

export interface Precomputed {
  /** The step outputs of these rows of the batch, as far as the workers took them. */
  readonly ahead?: { readonly rows: readonly number[]; readonly outputs: StepOutputs } | undefined;
  /** The ledger's entry for each source row. With it, the batch may hold only the columns that identify a row. */
  readonly origins?: Entries | undefined;
  /** What a learning step, such as `pca`, has made of the rows. */
  readonly summary?: Uint8Array | undefined;
}

export interface WorkHints<Item = CheckedBatch> {
  /** Predicts which rows have changed and so need the steps. It has no side effects. Default: all rows. */
  readonly pick?: ((item: Item) => Pick<Precomputed, 'origins'> & { readonly rows: number[] }) | undefined;
  readonly tracing?: Tracing | undefined;
  /** Every column of the source's own batch is needed. */
  readonly needsSource?: boolean;
  /** The next step, which learns from the workers' summaries, and what it asks of the next summary. */
  readonly learner?: { readonly step: OpenStep; readonly request: () => JsonValue } | undefined;
}

/** The workers' step outputs, if they cover every row of the batch. */
export function precomputedOutputs({ ahead, batch }: CheckedBatch & Precomputed): StepOutputs | undefined {
  return ahead?.rows.length === batch.numRows ? ahead.outputs : undefined;
}

/** These rows of the batch. They keep the workers' step outputs if the workers had exactly the same rows. */
export function selectRows(
  given: CheckedBatch & Precomputed,
  rows: readonly number[],
): CheckedBatch & Precomputed {
  const { batch, badRows } = takeChecked(given, rows);
  const { ahead } = given;
  const isSame = ahead?.rows.length === rows.length && rows.every((row, place) => row === ahead.rows[place]);
  return { batch, badRows, ahead: isSame ? { ...ahead, rows: range(rows.length) } : undefined };
}
