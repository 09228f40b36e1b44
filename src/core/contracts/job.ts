import type { Schema } from '../arrow.js';
import type { Rate } from '../text/units.js';
import type { Previewer } from './connector.js';
import type { RunContext } from './context.js';
import type { EngineSettings } from './relation.js';
import type { Source } from './source.js';
import type { Step, StepContext } from './step.js';
import { MODES, type Target } from './target.js';

/** The engine makes `mirror` of a target's `sync` or `replace`. */
export const JOB_MODES = [...MODES, 'mirror'] as const;
export type JobMode = (typeof JOB_MODES)[number];

/** A text with its path in full, and with that path relative to the state folder. A move leaves one of them as it was. */
export type PathForms = readonly [absolute: string, relative: string];

/** What tells a job from others, beside its name. It holds no credentials. */
export interface JobIdentity {
  /** The end of the name of the job's folder, in state of formats 1 and 2. */
  readonly formerId: string;
  readonly file?: PathForms | undefined;
  readonly source: PathForms;
  readonly target: PathForms;
  /** A digest of all that decides which rows the source and the steps give. */
  readonly selection: PathForms;
}

/** One end of a job, ready to open. Its credentials stay inside `open`. */
export interface End<Opened> {
  readonly display: string;
  open(context: RunContext): Promise<Opened>;
}

export interface JobStep {
  readonly name: string;
  /** A digest of the step's name, code and options, without secrets. */
  readonly digest: string;
  /**
   * The digest with the module's imports included, once with absolute and once with relative paths. It is a method
   * since a step's plain members are hashed into the job's `selection`, which stored state must still match.
   */
  pathForms(): PathForms;
  open(input: Schema, context: Omit<StepContext, 'folder'>): Promise<Step>;
}

export interface QueueAddress {
  /** With its credentials, for connecting only. */
  readonly url: string;
  readonly display: string;
}

/** Settings as they were written: `${VAR}` is not filled in, and no secret appears in any other form. */
export interface RawSettings {
  readonly value: unknown;
  /** Where its relative paths start. */
  readonly folder: string;
}

/** The parts of a job that a worker may need. A step that is null can be opened only by the run itself. */
export interface PortableJob {
  readonly plugins: readonly RawSettings[];
  readonly steps: readonly (readonly RawSettings[] | null)[];
  /** The settings of the dataset that the source names, if any, and the source's own. */
  readonly source: { readonly dataset?: RawSettings; readonly layers: readonly RawSettings[] };
}

export interface Executor {
  readonly queue: QueueAddress;
  readonly job: PortableJob;
  readonly stateS3: readonly RawSettings[];
}

/** How the engine feeds a target. */
export interface WriteLimits {
  readonly maxRate: Rate | undefined;
  readonly batchBytes: number;
  readonly concurrency: number;
}

export interface StatePlace {
  /** A folder's absolute path, or an `s3://` URL. */
  readonly location: string;
  /** As the `s3:` block of a location. */
  readonly s3?: object | undefined;
}

/** `text` is for people. */
export type Schedule = { readonly text: string } & (
  { readonly everyMs: number } | { readonly cron: string; readonly timezone: string }
);

/** How the service runs a job. */
export interface ServiceSettings {
  readonly command: 'sync' | 'import';
  readonly schedule: Schedule | undefined;
  readonly follow: boolean;
  readonly after: readonly string[];
  readonly verify: boolean | 'allow_extra';
  readonly retries: number;
  readonly retryDelayMs: number;
  /** A URL that is kept secret. */
  readonly webhook: string | undefined;
  /** The job sets `state` itself. If not, it uses the service's state folder. */
  readonly namesState: boolean;
}

/** A job that passed its check: what `job` hands to `engine`. Paths are absolute. */
export interface Job<From = Source> {
  readonly name: string | undefined;
  readonly source: End<From>;
  /** Set when the source is a group. The job then runs only as these, one for each member. */
  readonly members?: ((context: RunContext) => Promise<Job<From>[]>) | undefined;
  readonly identity: JobIdentity;
  /** The name of the job's folder in the state, once the engine has looked it up. */
  readonly folderName?: string;
  /** A digest of the source's options that decide what its rows hold. */
  readonly reading: string;
  readonly steps: readonly JobStep[];
  readonly engine: EngineSettings;
  /** Undefined: the run does all the work itself. */
  readonly executor: Executor | undefined;
  readonly target: End<Target>;
  readonly pace: WriteLimits;
  /** Empty: the job has none. Undefined: it is chosen from the two ends. */
  readonly key: readonly string[] | undefined;
  /** Undefined: the target's default. */
  readonly mode: JobMode | undefined;
  readonly atLeastOnce: boolean;
  /** A number of rows or a share of the job's. Undefined: the default rule. */
  readonly maxDelete: { readonly rows: number; readonly share: number } | undefined;
  readonly maxRejects: number;
  /** From 0 to 1. Undefined: only `verify --recall` measures it, and no figure fails. */
  readonly minRecall: number | undefined;
  readonly rejectsFile: string | undefined;
  readonly retryForMs: number;
  /** Undefined: the engine chooses. */
  readonly checkpointEveryMs: number | undefined;
  readonly pollEveryMs: number | undefined;
  readonly state: StatePlace;
  readonly serving: ServiceSettings;
}

/** A location on its own, as `inspect` takes it. */
export type Inspectable = { readonly source: End<Source> } | { readonly previewer: End<Previewer | Source> };
