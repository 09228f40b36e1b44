// Parquet files that a query engine reads or writes itself, so that their rows never pass through this process.
import type { DataFile } from './data-file.js';

export interface ParquetFile extends Pick<DataFile, 'size' | 'read'> {
  /** An absolute path, or an `s3://` URL. */
  readonly url: string;
  readonly rows: number;
}

/** The files that hold a source's rows, in its order. */
export interface ParquetFiles {
  readonly files: readonly ParquetFile[];
  /** The columns that every file holds in the schema's own type, and in the form that all readers agree on. */
  readonly stored: ReadonlySet<string>;
  /** The columns that come of the files' paths, with each file's value as text. */
  readonly fromPaths: ReadonlyMap<string, readonly (string | null)[]>;
  /** The S3 endpoint that the location names, if it names one. */
  readonly endpoint: string | undefined;
}

/** How a target wants its files. */
export interface ParquetLayout {
  readonly compression: 'snappy' | 'zstd' | 'gzip' | 'none';
  /** The size of a row group before compression. */
  readonly rowGroupBytes: number;
  /** The size at about which a file ends. Infinity: there must be exactly one file. */
  readonly fileBytes: number;
  readonly partitionBy: readonly string[];
}

/** A file that an engine wrote for a target. It lacks the columns of `partitionBy`. */
export interface WrittenFile extends ParquetFile {
  /** The values of those columns, as text. */
  readonly partition: readonly (string | null)[];
}

/** The same file, with reads that fail once the signal has aborted. Reads from disk would otherwise go on. */
export function whileRunning<File extends ParquetFile>(file: File, signal: AbortSignal): File {
  const read: File['read'] = (start, end) => {
    signal.throwIfAborted();
    return file.read(start, end);
  };
  return { ...file, read };
}
