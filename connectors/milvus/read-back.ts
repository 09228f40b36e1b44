import { columnNamed, makeBatch, sliceBatch } from '../../src/core/batch.js';
import type { StoredRows } from '../../src/core/target.js';
import { DYNAMIC } from './collection.js';
import { storedSchema } from './convert/batch.js';
import { readEveryCopy } from './copies.js';
import { splitDynamic } from './dynamic.js';
import type { Mapping } from './mapping.js';
import type { Pager } from './pager.js';

/** The collection's rows in the shape of converted source batches: the job's columns, under their names. */
export async function* readBack(pager: Pager, mapping: Mapping): AsyncGenerator<StoredRows> {
  const schema = storedSchema(mapping);
  const fields = new Set(mapping.columns.map(({ field }) => field ?? DYNAMIC));
  for await (const { batch: found, unread } of readEveryCopy(pager, [...fields])) {
    if (unread?.kind === 'highest') {
      pager.connection.context.warn(`${unread.reason}, so the row counts as missing`);
      continue;
    }
    const untracedCopies = unread?.kind === 'untraced' ? found.numRows : 0;
    const batch = sliceBatch(found, untracedCopies, found.numRows);
    const dynamic = splitDynamic(
      fields.has(DYNAMIC) ? columnNamed(batch, DYNAMIC.name) : batch.data.slice(0, 0),
    );
    const columns = mapping.columns.map(({ name, field }) =>
      field ? columnNamed(batch, field.name) : dynamic(name),
    );
    yield { batch: makeBatch(schema, batch.numRows, columns), untracedCopies };
  }
}
