// Reads a table's rows in the shape of converted batches.
import type { CheckedBatch } from '../../../src/core/bad-rows.js';
import { refuseIn } from '../../../src/core/bad-rows.js';
import { columnsOf, makeBatch } from '../../../src/core/batch.js';
import { failed } from '../../../src/core/errors.js';
import { castFor } from '../casts.js';
import type { Connection } from '../connection.js';
import { Scanner } from '../read/scan.js';
import { quoteNames } from '../sql.js';
import { type Binding, wireSchema } from './binding.js';

/** `from` is the quoted table, and any clauses after it. */
export async function* readStored(
  connection: Connection,
  bindings: readonly Binding[],
  from: string,
): AsyncGenerator<CheckedBatch> {
  const schema = wireSchema(bindings);
  const sql = `SELECT ${quoteNames(bindings.map(({ column }) => column.name))} FROM ${from}`;
  const names = schema.fields.map(({ name }) => name);
  for await (const { batch, badRows } of new Scanner(connection, 0).read({ sql, names })) {
    const columns = columnsOf(batch).map((data, index) => {
      const cast = castFor(batch.schema.fields[index], schema.fields[index]);
      if (!cast) {
        throw failed(
          `the column ${bindings[index].column.name} changed its type during the run`,
          'run the same command again',
        );
      }
      return cast.apply(data, refuseIn(badRows, names[index]));
    });
    yield { batch: makeBatch(schema, batch.numRows, columns), badRows };
  }
}
