// The interface between the command line and the file of each command.
import type { RunOptions } from '../engine/events.js';

/** The flags of all commands, as typed. */
export interface Flags {
  readonly key?: string;
  readonly mode?: string;
  readonly maxRejects?: string;
  readonly state?: string;
  readonly limit?: string;
  readonly plugin?: readonly string[];
  readonly set?: readonly string[];
  readonly allowExtra?: boolean;
  readonly allowDeletes?: string;
  readonly full?: boolean;
  readonly follow?: boolean;
  readonly repair?: boolean;
  readonly recall?: boolean;
  readonly minRecall?: string;
  readonly schemaOnly?: boolean;
  readonly from?: string;
  readonly output?: string;
  readonly port?: string;
  readonly host?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly maxRuns?: string;
  readonly maxImports?: string;
  readonly grace?: string;
  readonly queue?: string;
  readonly lease?: string;
  readonly json?: boolean;
  readonly verbose?: boolean;
}

export interface Outcome {
  /** Printed under `--json`. Its status decides the exit code. */
  readonly result: { readonly status: 'ok' | 'rejected' | 'different' | 'stopped' };
  /** Printed otherwise. */
  readonly lines: readonly string[];
}

export type CommandHandler = (words: readonly string[], flags: Flags, watch: RunOptions) => Promise<Outcome>;

export type LoadCommand = () => Promise<{ run: CommandHandler }>;
