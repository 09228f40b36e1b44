// Reads a table's rows in the shape of converted batches.
import type { CheckedBatch } from 'vecferry/connector';
import { columnsOf, failed, makeBatch, range, refuseIn, storedSchema } from 'vecferry/connector';
import { castFor } from '../casts.js';
import type { Connection } from '../connection.js';
import { Scanner } from '../read/scan.js';
import { quoteName } from '../sql.js';
import { type Binding, toStored } from './binding.js';

/**
 * `from` is the quoted table, and any clauses after it. `lacking` are the columns that the table does not have in a
 * type that fits. They read as null, and make every row a bad one.
 */
export async function* readStored(
  connection: Connection,
  bindings: readonly Binding[],
  from: string,
  lacking: readonly Binding[] = [],
): AsyncGenerator<CheckedBatch> {
  const schema = storedSchema({ columns: bindings });
  const list = bindings.map((binding) =>
    lacking.includes(binding) ? 'NULL' : quoteName(binding.column.name),
  );
  const sql = `SELECT ${list.join()} FROM ${from}`;
  const names = schema.fields.map(({ name }) => name);
  for await (const { batch, badRows } of new Scanner(connection, 0).read({ sql, names })) {
    const columns = columnsOf(batch).map((data, index) => {
      const cast = castFor(batch.schema.fields[index], bindings[index].wire);
      if (!cast) {
        throw failed(
          `the column ${bindings[index].column.name} changed its type during the run`,
          'run the same command again',
        );
      }
      return toStored(cast, bindings[index]).apply(data, refuseIn(badRows, names[index]));
    });
    for (const { declared } of lacking) {
      const refuse = refuseIn(badRows, declared.name);
      range(batch.numRows).forEach((row) => refuse(row, 'the table has no such column of this type'));
    }
    yield { batch: makeBatch(schema, batch.numRows, columns), badRows };
  }
}
