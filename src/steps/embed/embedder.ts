import type { DenseMetric } from '../specs.js';

export type Input = string | Buffer;

/** A vector, or why this one input can have none. */
export type Outcome =
  | { readonly vector: Float32Array; readonly isCut?: boolean }
  | { readonly reason: string; readonly remedy?: string };

export type Encode = (inputs: readonly Input[]) => Promise<Outcome[]>;

/** A model, here or behind an endpoint. Opening one costs nothing. */
export interface Embedder {
  /** A digest of everything that decides which vector an input gets. */
  readonly version: string;
  /** Undefined when only a first vector can tell. */
  readonly dims: number | undefined;
  /** The one that the model was trained for, if it says. It decides no vector, so it is no part of `version`. */
  readonly metric?: DenseMetric | undefined;
  /** How many rows keep it busy for some seconds. */
  readonly batchRows: number;
  /** For one that is paid by the token: about how many a text has. */
  estimateTokens?(text: string): number;
  /** One outcome for each input, in their order. `onDone` is told how many more have theirs. */
  embed(inputs: readonly Input[], onDone: (count: number) => void): Promise<Outcome[]>;
  close(): Promise<void>;
}
