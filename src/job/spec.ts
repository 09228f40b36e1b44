import type { JobMode } from '../core/contracts/job.js';
import type { Plugin } from '../core/contracts/plugin.js';

/** A location, or a mapping with `uri` and that connector's options. */
export type LocationSpec = string | { readonly uri: string; readonly [option: string]: unknown };

/** A job as an object. The keys are those of a job file. */
export interface JobSpec {
  readonly name?: string;
  readonly source: LocationSpec;
  readonly target: LocationSpec;
  readonly datasets?: Readonly<Record<string, LocationSpec>>;
  readonly plugins?: readonly (string | Plugin)[];
  readonly steps?: readonly (string | Readonly<Record<string, unknown>>)[];
  readonly engine?: 'duckdb' | 'spark' | Readonly<Record<string, unknown>>;
  readonly memory_limit?: string;
  readonly executor?: 'local' | { readonly queue: string };
  readonly key?: string | readonly string[];
  readonly mode?: JobMode;
  readonly at_least_once?: boolean;
  readonly max_delete?: number | string;
  readonly max_rejects?: number;
  readonly rejects?: string;
  readonly min_recall?: number;
  readonly retry_for?: string;
  readonly checkpoint_every?: string;
  readonly poll_every?: string;
  readonly state?: string;
  readonly state_s3?: Readonly<Record<string, unknown>>;
  readonly command?: 'sync' | 'import';
  readonly schedule?:
    string | { readonly cron?: string; readonly timezone?: string; readonly every?: string };
  readonly follow?: boolean;
  readonly after?: string | readonly string[];
  readonly verify?: boolean | 'allow_extra';
  readonly retries?: number;
  readonly retry_delay?: string;
  readonly on_failure?: { readonly webhook: string };
}

/** A job file's path, `'SOURCE->TARGET'`, or a job as an object. */
export type JobInput = string | JobSpec;

export interface JobOptions {
  /** Where relative paths start and vecferry.yaml is looked for. Default: the working directory. */
  readonly cwd?: string;
  /** Beside those that the job names. */
  readonly plugins?: readonly (string | Plugin)[];
  /** Overrides job keys by dotted path, as `--set` does: `{ 'target.metric': 'L2' }`. */
  readonly set?: Readonly<Record<string, unknown>>;
}
