// LanceDB's native binding, without the JavaScript around it. That layer decodes every batch with
// apache-arrow 18, which throws on large_list; the binding itself hands over Arrow IPC bytes. It is not a
// public entry point, so package.json pins LanceDB's exact version.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

export interface NativeRead {
  selectColumns(columns: string[]): void;
  execute(maxBatchRows: number): Promise<{ next(): Promise<Buffer | null> }>;
}

export interface NativeQuery extends NativeRead {
  onlyIf(predicate: string): void;
  offset(rows: number): void;
  limit(rows: number): void;
}

export interface NativeTable {
  schema(): Promise<Buffer>;
  version(): Promise<number>;
  checkout(version: number): Promise<void>;
  checkoutTag(tag: string): Promise<void>;
  countRows(filter?: string): Promise<number>;
  query(): NativeQuery;
  takeOffsets(offsets: number[]): NativeRead;
  takeRowIds(rowIds: bigint[]): NativeRead;
  fetchBlobs(column: string, rowIds: bigint[]): Promise<(Buffer | null | undefined)[]>;
  close(): void;
}

interface NativeConnection {
  openTable(name: string, namespace: string[]): Promise<NativeTable>;
  close(): void;
}

interface Binding {
  Connection: { new: (uri: string, options: object) => Promise<NativeConnection> };
}

export function connectNative(folderUrl: string): Promise<NativeConnection> {
  // Lance logs to standard error what it also returns as errors.
  process.env.LANCEDB_LOG ??= 'off';
  const require = createRequire(import.meta.url);
  const binding = require(join(dirname(require.resolve('@lancedb/lancedb')), 'native.js')) as Binding;
  return binding.Connection.new(folderUrl, {});
}
