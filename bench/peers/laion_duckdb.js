// The three joins and the dedupe in DuckDB alone, with no check: node laion_duckdb.js DATA OUT plain|tuned
import { DuckDBInstance } from '@duckdb/node-api';

const [data, out, how] = process.argv.slice(2);
const settings = {
  preserve_insertion_order: 'false',
  // Left to itself, DuckDB turns the window into an aggregate, which is slower here.
  ...(how === 'tuned' && { disabled_optimizers: 'top_n_window_elimination' }),
};
const connection = await (await DuckDBInstance.create(':memory:', settings)).connect();
const joins = ['aesthetic', 'punsafe', 'pwatermark'].map(
  (name) => `LEFT JOIN '${data}/${name}/*.parquet' USING (hash)`,
);
await connection.run(`
  COPY (
    SELECT * FROM '${data}/meta/*/*.parquet' ${joins.join(' ')}
    QUALIFY row_number() OVER (PARTITION BY hash ORDER BY similarity DESC) = 1
  ) TO '${out}' (FORMAT parquet, COMPRESSION snappy, FILE_SIZE_BYTES '512MB', WRITE_BLOOM_FILTER false)`);
