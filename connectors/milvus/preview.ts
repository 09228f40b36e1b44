import type { RecordBatch } from '../../src/core/arrow.js';
import { concatBatches, sliceBatch } from '../../src/core/batch.js';
import type { Preview, Previewer } from '../../src/core/connector.js';
import type { RunContext } from '../../src/core/context.js';
import { invalid } from '../../src/core/errors.js';
import type { MilvusAddress } from './address.js';
import { readCatalog } from './catalog.js';
import { type MilvusField, primaryOf } from './collection.js';
import { connect, type Connection } from './connection.js';
import { formatType } from './field-type.js';
import type { TargetOptions } from './options.js';
import { DYNAMIC, Pager } from './pager.js';
import { loadToRead } from './setup.js';

async function firstRows(
  pager: Pager,
  fields: readonly MilvusField[],
  rows: number,
): Promise<RecordBatch | undefined> {
  const batches: RecordBatch[] = [];
  let left = rows;
  for await (const { batch } of pager.pages(fields)) {
    batches.push(sliceBatch(batch, 0, Math.min(left, batch.numRows)));
    left -= batch.numRows;
    if (left <= 0) {
      break;
    }
  }
  return batches.length > 0 ? concatBatches(batches[0].schema, batches) : undefined;
}

async function preview(
  connection: Connection,
  display: string,
  options: TargetOptions,
  rows: number,
): Promise<Preview> {
  const { existing } = await readCatalog(connection);
  if (!existing) {
    throw invalid(`${display} does not exist`, 'check the names of the database and the collection');
  }
  const { collection } = existing;
  const fields = collection.isDynamic ? [...collection.fields, DYNAMIC] : collection.fields;
  const outline = {
    columns: fields.map((field) => ({ name: field.name, type: formatType(field), nullable: field.nullable })),
    key: [primaryOf(collection).name],
  };
  if (!(await loadToRead(connection, existing, options))) {
    connection.context.warn(
      `${collection.name} is not loaded, so its rows cannot be counted or shown; --set load=true loads it`,
    );
    return { ...outline, rowCount: undefined, firstRows: undefined };
  }
  const pager = await Pager.open(connection, collection, options.partition);
  const readable = fields.filter((field) => !field.isComputed);
  return { ...outline, rowCount: await pager.count(), firstRows: await firstRows(pager, readable, rows) };
}

export async function openPreviewer(
  address: MilvusAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Previewer> {
  const connection = await connect(address, options, context);
  return {
    preview: (rows) => preview(connection, address.display, options, rows),
    close: () => connection.close(),
  };
}
