// What a run and its workers tell each other. The queue holds tasks and outcomes, and the state folder all the rest.
import type { PortableJob, WrittenLayer } from '../../core/contracts/executor.js';
import type { JobStep } from '../../core/contracts/job.js';
import type { JsonValue } from '../../core/contracts/source.js';
import type { Step } from '../../core/contracts/step.js';
import type { FailureStatus } from '../../core/errors.js';
import type { Cursor } from '../read.js';
import type { Tracing } from '../steps/precomputed.js';

export const QUEUE_NAME = 'vecferry';
/** Of everything in this file and in part.ts. A worker takes no task of another. */
export const FLEET_FORMAT = 2;
/** Within a job's state. */
export const FLEET_FOLDER = 'fleet';

/** What a worker's step and the run's must agree in. It does not depend on the job's state. */
export function portableVersion(declared: JobStep, { version = '' }: Step): string {
  return `${declared.spellings()[1]} ${version}`;
}

export interface OrderedStep {
  readonly name: string;
  /** In the job's steps. Null for the step that loads the rows of a source's listing. */
  readonly index: number | null;
  /** A worker whose step has another is not let near the rows. */
  readonly version: string;
  /** The schema of its rows, as Arrow IPC in base64. */
  readonly input: string;
  readonly key: readonly string[] | undefined;
  readonly trace: readonly string[] | undefined;
  readonly models: readonly (readonly [column: string, versions: readonly string[]])[];
  /** The step's `learned`, in base64. */
  readonly learned: string | undefined;
}

/** What is to be done with the rows of any of its tasks. It lasts as long as the run wants their results. */
export interface Order {
  readonly format: typeof FLEET_FORMAT;
  readonly job: PortableJob;
  readonly steps: readonly OrderedStep[];
  /** Gets what `steps` give, and sums it up. */
  readonly learner: OrderedStep | undefined;
  /** A worker reads the source only if it has the same of both: a variable may give it other options. */
  readonly reading: string;
  readonly snapshotId: string | undefined;
  readonly engine: 'duckdb' | 'spark';
  readonly isTrial: boolean;
  readonly isFull: boolean;
  /** The run keeps the results of costly steps, so each part must bring them. */
  readonly keepsResults: boolean;
  readonly retryForMs: number;
}

export type TaskInput =
  /** The worker reads these from the source. `from` is a place in the first. */
  | { readonly splits: readonly JsonValue[]; readonly from?: Cursor; readonly tracing?: Tracing }
  /** The run has staged one batch, which has passed so many of the order's steps. */
  | { readonly depth: number };

export interface Task {
  readonly format: typeof FLEET_FORMAT;
  readonly state: { readonly location: string; readonly s3: readonly WrittenLayer[] };
  /** The job's folder in the state. */
  readonly folder: string;
  readonly order: string;
  /** Starts with `order`. */
  readonly id: string;
  readonly input: TaskInput;
  /** For the order's learner. */
  readonly request?: JsonValue | undefined;
  /** The workers that have failed at it. */
  readonly avoid?: readonly string[];
}

export interface Fault {
  readonly status: FailureStatus;
  readonly message: string;
  readonly hint?: string | undefined;
}

export type Outcome =
  /** Every part is staged. */
  | { readonly kind: 'done' }
  /** The worker gives it back, unfinished. */
  | { readonly kind: 'returned' }
  /** The worker cannot read the snapshot that the run has. */
  | { readonly kind: 'blind'; readonly reason: string }
  /** A fault that could quote a row is in the state folder, and not here. */
  | { readonly kind: 'failed'; readonly fault?: Fault };

export type Answer = Outcome & { readonly worker: string };

export const fileNames = {
  order: (order: string): string => `${order}.json`,
  input: (task: string): string => `${task}.in`,
  /** A task's parts count from 0. The last that is there is its checkpoint. */
  part: (task: string, index: number): string => `${task}-${index}.out`,
  fault: (task: string, worker: string): string => `${task}-${encodeURIComponent(worker)}.fault`,
};
