import { withoutRows } from '../../../src/core/columnar/batch.js';
import type { Change } from '../../../src/core/contracts/changes.js';
import type { SourceColumn } from '../read/columns.js';
import { type ReadContext, readRows } from '../read/rows.js';
import { quoteName, whereAll } from '../sql.js';

/** Lists all keys, by which the engine finds unlogged deletes. A row with a null or bad key never reached the target. */
export async function* presentKeys(
  reading: ReadContext,
  keys: readonly SourceColumn[],
): AsyncGenerator<Change> {
  const { from, where } = reading.relation;
  const hasKey = keys.map(({ packet }) => `${quoteName(packet.name)} IS NOT NULL`);
  const clauses = `FROM ${from}${whereAll(where, ...hasKey)}`;
  for await (const { batch, badRows } of readRows({ ...reading, columns: keys }, clauses)) {
    yield { present: withoutRows(batch, badRows) };
  }
}
