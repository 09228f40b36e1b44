import type { RecordBatch } from '../arrow.js';
import type { OptionSpec } from '../options.js';
import type { RunContext } from './context.js';
import type { Source } from './source.js';
import type { CollectionSpec } from './spec.js';
import type { Target } from './target.js';

/** A parsed location. */
export interface Address {
  /** The location with no credentials in it. The only form that may be printed or stored. */
  readonly display: string;
  /** The location's last `*` stands for each of several sources, which the source role's `members` names. */
  readonly isGroup?: boolean;
}

/** One side of a connector: its options, and how to open it with them. */
export interface Role<At extends Address, Options, Opened> {
  readonly options: OptionSpec<Options>;
  /** Called while the job is checked. Yields each option that conflicts with another, and the rest of its message. */
  conflicts?(options: Options): Iterable<readonly [option: string, fault: string]>;
  /** Called for each attempt of a command. Loads the heavy libraries, and fails within seconds if it cannot connect. */
  open(address: At, options: Options, context: RunContext): Promise<Opened>;
  /** Called before a job on a group runs. Gives the names that the `*` stands for, and must leave nothing open. */
  members?(address: At, options: Options, context: RunContext): Promise<string[]>;
}

export interface ColumnSummary {
  readonly name: string;
  readonly type: string;
  readonly nullable: boolean;
}

/** What `inspect` shows of a location. */
export interface Preview {
  readonly snapshot?: string;
  readonly columns: readonly ColumnSummary[];
  readonly key: readonly string[] | undefined;
  readonly rowCount: number | undefined;
  readonly firstRows: RecordBatch | undefined;
  /** How the columns are searched, by their names in `columns`. */
  readonly spec?: CollectionSpec | undefined;
}

/** A store that can be looked at without being a source. */
export interface Previewer {
  preview(rows: number): Promise<Preview>;
  close(): Promise<void>;
}

export interface Connector<At extends Address = Address, SourceOptions = unknown, TargetOptions = unknown> {
  /** Parses a location, with no I/O. Relative paths start at `folder`. Errors must not quote secrets. */
  locate(uri: string, folder: string): At;
  readonly source?: Role<At, SourceOptions, Source>;
  readonly target?: Role<At, TargetOptions, Target>;
  /** Opens the location for `inspect`. If it is absent, or answers a `Source`, `inspect` reads that source. */
  readonly previewer?: Role<At, unknown, Previewer | Source>;
}
