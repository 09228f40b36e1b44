// The interface that the three import APIs share: Milvus's gRPC calls, its REST API, and Zilliz Cloud's.
import type { S3Options } from 'vecferry/connector';

/** Where the server finds a file. */
export interface FileLocation {
  /** Undefined for a file on disk. */
  readonly bucket: string | undefined;
  readonly path: string;
  readonly s3: S3Options | undefined;
}

export interface ServerTask {
  /** Undefined in a gRPC listing from Milvus 2.4 on. */
  readonly id: string | undefined;
  /** A task that failed leaves no row behind. */
  readonly status: 'running' | 'done' | 'failed';
  readonly percent: number;
  readonly rows: number | undefined;
  readonly reason: string;
  /** Paths as the server spells them. Empty in a REST listing, and until a REST job has looked at its files. */
  readonly files: readonly string[];
}

/** The imports of one collection. Every call but `start` retries by itself. */
export interface ImportApi {
  /** How long the server remembers a task, unless it is set otherwise. */
  readonly taskRetentionMs: number;
  readonly longestPollMs: number;
  /** Returns the task's ID. */
  start(file: FileLocation, partition: string | undefined): Promise<string>;
  /** Undefined when the server knows no such task. */
  describe(id: string): Promise<ServerTask | undefined>;
  /** Undefined when this user may not list tasks. */
  list(): Promise<ServerTask[] | undefined>;
}

export const HOUR_MS = 3_600_000;
export const NO_SUCH_TASK = /not found|not exist/i;
