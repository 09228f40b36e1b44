// What the two uses of DuckDB share: expressions on batches (batches.ts), and whole-table queries (engine.ts).
import { readFile } from 'node:fs/promises';
import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import { messageOf } from '../../core/errors.js';
import type { RangeReader } from '../../formats/parquet/footer.js';

/** A database in memory that fetches no extension, and whose times are in UTC. */
export async function startDuckDb(
  settings: Readonly<Record<string, string>>,
): Promise<[DuckDBInstance, DuckDBConnection]> {
  const instance = await DuckDBInstance.create(':memory:', {
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    enable_external_file_cache: 'false',
    ...settings,
  });
  const connection = await instance.connect();
  await connection.run("SET TimeZone = 'UTC'");
  return [instance, connection];
}

/** A small file that DuckDB wrote, read whole. */
export async function readWritten(path: string): Promise<RangeReader> {
  const bytes = await readFile(path);
  return {
    display: "DuckDB's result",
    size: bytes.length,
    read: (start, end) => Promise.resolve(bytes.subarray(start, end)),
  };
}

/** DuckDB ends its messages with the query, which is ours and not the user's. */
export function reasonOf(error: unknown): string {
  return messageOf(error)
    .split(/\n\nLINE \d|\n\tCandidate functions/)[0]
    .replace(/^[\w ]+ Error: /, '')
    .replace(/\s+/g, ' ')
    .trim();
}
