// What `inspect` shows of a collection: its fields, its count and its first rows.
import type { Preview, Previewer, RecordBatch, RunContext } from 'vecferry/connector';
import { concatBatches, sliceBatch } from 'vecferry/connector';
import type { MilvusAddress } from '../address.js';
import type { PreviewOptions } from '../options.js';
import { DYNAMIC, type MilvusField, primaryOf } from '../schema/collection.js';
import { specOf } from '../schema/description.js';
import { formatType } from '../schema/field-type.js';
import { loadToRead } from '../server/admin.js';
import { connect, type Connection } from '../server/connection.js';
import { sourceColumns } from './columns.js';
import { Pager } from './pager.js';
import { blameFilter, choosePartitions, findCollection } from './scope.js';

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
  options: PreviewOptions,
  rows: number,
): Promise<Preview> {
  const existing = await findCollection(connection, display);
  const { collection } = existing;
  const all = collection.isDynamic ? [...collection.fields, DYNAMIC] : collection.fields;
  const chosen = options.columns && sourceColumns(existing, options, connection.server);
  const fields = chosen?.flatMap(({ field }) => field ?? []) ?? all;
  const unsupported = chosen ? [] : (collection.unsupported ?? []);
  const outline = {
    columns: [
      ...fields.map((field) => ({ name: field.name, type: formatType(field), nullable: field.nullable })),
      ...unsupported.map((field) => ({ ...field, nullable: true })),
    ],
    key: [primaryOf(collection).name],
    spec: new Map([...specOf(existing)].filter(([name]) => fields.some((field) => field.name === name))),
  };
  const wanted = options.partition === undefined ? options.partitions : [options.partition];
  const partitions = choosePartitions(existing, wanted);
  if (!(await loadToRead(connection, partitions, options.load))) {
    connection.context.warn(
      `${collection.name} is not loaded, so its rows cannot be counted or shown; --set load=true loads it`,
    );
    return { ...outline, rowCount: undefined, firstRows: undefined };
  }
  const pager = (await Pager.open(connection, collection)).within(partitions, options.where);
  const rowCount = await pager.count().catch(blameFilter(options.where));
  const readable = fields.filter((field) => !field.isComputed);
  return { ...outline, rowCount, firstRows: await firstRows(pager, readable, rows) };
}

export async function openPreviewer(
  address: MilvusAddress,
  options: PreviewOptions,
  context: RunContext,
): Promise<Previewer> {
  const connection = await connect(address, options, context, 'source');
  return {
    preview: (rows) => preview(connection, address.display, options, rows),
    close: () => connection.close(),
  };
}
