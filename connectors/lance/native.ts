// LanceDB's native binding, without the JavaScript around it. That layer decodes every batch with
// apache-arrow 18, which throws on large_list; the binding itself hands over Arrow IPC bytes. It is not a
// public entry point, so package.json pins the exact version of its package for each platform.
import { createRequire } from 'node:module';
import { invalid, messageOf } from 'vecferry/connector';

export interface NativeRead {
  selectColumns(columns: string[]): void;
  execute(maxBatchRows: number): Promise<{ next(): Promise<Buffer | null> }>;
}

export interface NativeQuery extends NativeRead {
  onlyIf(predicate: string): void;
  offset(rows: number): void;
  limit(rows: number): void;
}

export interface NativeSearch extends NativeRead {
  column(name: string): void;
  limit(rows: number): void;
}

export interface NativeJob {
  wait(): Promise<void>;
  cancel(): Promise<void>;
}

export interface IndexConfig {
  readonly name: string;
  /** Such as `IvfPq`. */
  readonly indexType: string;
  readonly columns: readonly string[];
  readonly numIndexedRows?: number;
  readonly numUnindexedRows?: number;
  readonly indexDetails?: {
    readonly metric_type?: string;
    readonly target_partition_size?: number;
    readonly compression?: { readonly num_bits?: number; readonly num_sub_vectors?: number };
    readonly hnsw?: { readonly max_connections?: number; readonly construction_ef?: number };
    readonly [setting: string]: unknown;
  };
}

export interface NativeTable {
  schema(): Promise<Buffer>;
  version(): Promise<number>;
  checkout(version: number): Promise<void>;
  checkoutTag(tag: string): Promise<void>;
  currentBranch(): string | null;
  countRows(filter?: string): Promise<number>;
  query(): NativeQuery;
  takeOffsets(offsets: number[]): NativeRead;
  takeRowIds(rowIds: bigint[]): NativeRead;
  fetchBlobs(column: string, rowIds: bigint[]): Promise<(Buffer | null | undefined)[]>;
  vectorSearch(vector: Float32Array): NativeSearch;
  listIndices(): Promise<IndexConfig[]>;
  createIndexAsync(
    index: object,
    column: string,
    replace: boolean,
    wait: null,
    name: string,
    trains: boolean,
  ): Promise<NativeJob>;
  optimize(pruneBeforeMs: number, deleteUnverified: boolean): Promise<unknown>;
  close(): void;
}

export interface NativeConnection {
  createTable(name: string, ipcFile: Buffer, mode: 'create', namespace: string[]): Promise<NativeTable>;
  openTable(name: string, namespace: string[]): Promise<NativeTable>;
  close(): void;
}

interface Binding {
  Connection: { new: (uri: string, options: object) => Promise<NativeConnection> };
  Session: new (indexCacheBytes: undefined, metadataCacheBytes: bigint) => object;
  Index: Record<string, (...parameters: unknown[]) => object>;
}

/** A value that fills a page alone, as a large image does, is kept in this cache. Lance's default is a gigabyte. */
const METADATA_CACHE_BYTES = 64n << 20n;

/** Of a package's name, for each C library that a system may have. */
const ENDINGS: Partial<Record<NodeJS.Platform, string[]>> = { linux: ['-gnu', '-musl'], win32: ['-msvc'] };

export type StorageOptions = Readonly<Record<string, string>>;

export function binding(): Binding {
  // Lance logs to standard error what it also returns as errors.
  process.env.LANCEDB_LOG ??= 'off';
  const platform = `${process.platform}-${process.arch}`;
  const reasons: string[] = [];
  for (const ending of ENDINGS[process.platform] ?? ['']) {
    try {
      return createRequire(import.meta.url)(`@lancedb/lancedb-${platform}${ending}`) as Binding;
    } catch (error) {
      reasons.push(messageOf(error).split('\n')[0]);
    }
  }
  throw invalid(
    `cannot load Lance's library for ${platform}: ${reasons.join('; ')}`,
    'install vecferry without --omit=optional; Lance runs on Linux and Windows, and on macOS with Apple silicon',
  );
}

/** A folder on disk is created if it is absent. */
export function connectNative(folderUrl: string, storageOptions?: StorageOptions): Promise<NativeConnection> {
  const { Connection, Session } = binding();
  return Connection.new(folderUrl, { storageOptions, session: new Session(undefined, METADATA_CACHE_BYTES) });
}
