// What vecferry and the Java code in driver/ say to each other, as one JSON value a line.
import type { WriteOptions } from '../engine.js';

/** Starts each of the driver's lines. Whatever else it prints is its log. */
export const MARK = '@vecferry ';

/** `view` is quoted, paths are Hadoop's, and `columns` is DDL. JSON turns a `fileBytes` of Infinity into null. */
export type Request =
  | { call: 'start'; secrets: Readonly<Record<string, string>> }
  | {
      call: 'addFiles';
      view: string;
      paths: string[];
      columns: string;
      fileColumn: string;
      placeColumn: string;
    }
  | { call: 'addView'; view: string; query: string }
  | { call: 'describe' | 'firstRow'; query: string }
  | ({ call: 'write'; query: string } & WriteOptions);

/** One exception of a chain. */
export interface Cause {
  /** The exception's Java class. */
  readonly type: string;
  readonly message: string;
  /** The class that threw it, Java's own aside. */
  readonly origin: string;
  /** It comes of parsing or resolving a query. */
  readonly isAnalysis: boolean;
  /** Spark's name for the error, or ours after `vecferry.`. */
  readonly condition?: string | null;
  readonly sqlState?: string | null;
}

export interface Done {
  readonly kind: 'done';
  readonly schema?: string;
  readonly row?: (string | null)[];
  readonly rows?: number;
}

/** Each request gets one. The outermost cause comes first. */
export type Reply = Done | { readonly kind: 'failed'; readonly causes: readonly Cause[] };

/** The progress of the present call. `total` grows as Spark plans further stages. */
export interface Tasks {
  readonly kind: 'tasks';
  readonly finished: number;
  readonly total: number;
  readonly hasExecutor: boolean;
}

export type Notice = Tasks | { readonly kind: 'lost'; readonly executor: string; readonly reason: string };
