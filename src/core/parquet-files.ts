// Parquet files that a query engine reads or writes itself, so that their rows never pass through this process.

/** How a target wants its files. */
export interface ParquetLayout {
  readonly compression: 'snappy' | 'zstd' | 'gzip' | 'none';
  /** Before compression. */
  readonly rowGroupBytes: number;
  /** The size at about which a file ends. Infinity: there must be exactly one file. */
  readonly fileBytes: number;
  readonly partitionBy: readonly string[];
}
