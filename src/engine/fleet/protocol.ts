// What a run and its workers tell each other. The queue holds tasks and outcomes, and the state folder all the rest.
import { namesOf } from '../../core/columnar/batch.js';
import type { Job, JobStep, PortableJob, RawSettings } from '../../core/contracts/job.js';
import type { JsonValue } from '../../core/contracts/json.js';
import type { Step } from '../../core/contracts/step.js';
import type { FailureStatus } from '../../core/errors.js';
import { toIpc } from '../../formats/ipc.js';
import type { Cursor } from '../read.js';
import type { Tracing } from '../steps/precomputed.js';
import type { OpenStep } from '../steps/step-outputs.js';

export const QUEUE_NAME = 'vecferry';
/** The version of everything in this file and in part.ts. A worker refuses a task of another version. */
export const FLEET_FORMAT = 2;
/** Within a job's part of the state folder. */
export const FLEET_FOLDER = 'fleet';

/** A text that must be equal for a worker's step and the run's. It does not depend on the job's state. */
export function portableVersion(declared: JobStep, { version = '' }: Step): string {
  return `${declared.pathForms()[1]} ${version}`;
}

/** All that a worker needs to open a step as the run has opened it. */
export interface PortableStep {
  readonly name: string;
  /** Its place in the job's steps. Null for the step that loads the rows of a source's listing. */
  readonly index: number | null;
  /** Its `portableVersion`. A worker whose step has another version refuses the task. */
  readonly version: string;
  /** Its input schema, as Arrow IPC in base64. */
  readonly input: string;
  readonly key: readonly string[] | undefined;
  readonly trace: readonly string[] | undefined;
  readonly models: readonly (readonly [column: string, versions: readonly string[]])[];
  /** The step's `learned`, in base64. */
  readonly learned: string | undefined;
}

export function toPortable({ name, key, trace, step, opening }: OpenStep, job: Job): PortableStep {
  const base64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');
  const { index = null, input, lineage } = opening;
  const models = namesOf(input).map((column) => [column, lineage?.modelsOf(column) ?? []] as const);
  const version = index === null ? name : portableVersion(job.steps[index], step);
  const learned = step.learned && base64(step.learned);
  return { name, index, version, key, trace, models, learned, input: base64(toIpc(input, [])) };
}

/** What workers do with the rows of a group of tasks. The run removes its file once it wants no more results. */
export interface WorkOrder {
  readonly format: typeof FLEET_FORMAT;
  readonly job: PortableJob;
  readonly steps: readonly PortableStep[];
  /** The learning step that summarizes what `steps` give. */
  readonly learner: PortableStep | undefined;
  /** A worker reads the source only if its own `reading` and `snapshotId` equal these. Its variables may differ. */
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
  /** The run has staged one batch, which has already passed `depth` of the order's steps. */
  | { readonly depth: number };

export interface Task {
  readonly format: typeof FLEET_FORMAT;
  readonly state: { readonly location: string; readonly s3: readonly RawSettings[] };
  /** The job's folder in the state. */
  readonly folder: string;
  /** The name of its work order. */
  readonly order: string;
  /** Starts with `order`. */
  readonly id: string;
  readonly input: TaskInput;
  /** What the order's learning step asks of this task's summary. */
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
  /** The worker gives the task back unfinished. */
  | { readonly kind: 'returned' }
  /** The worker cannot read the snapshot that the run has; see `SourceUnreadable`. */
  | { readonly kind: 'blind'; readonly reason: string }
  /** `fault` is set only if the worker could not open the state folder. Others may quote a row, so they go there. */
  | { readonly kind: 'failed'; readonly fault?: Fault };

export type Answer = Outcome & { readonly worker: string };

export const fileNames = {
  order: (order: string): string => `${order}.json`,
  input: (task: string): string => `${task}.in`,
  /** A task's parts count from 0. The last one that exists is the task's checkpoint. */
  part: (task: string, index: number): string => `${task}-${index}.out`,
  fault: (task: string, worker: string): string => `${task}-${encodeURIComponent(worker)}.fault`,
};
