// Creates, indexes and loads. Each call is safe to repeat, so a run that died midway is finished by the next.
import { setTimeout as sleep } from 'node:timers/promises';
import { failed, invalid, VecferryError } from '../../src/core/errors.js';
import { describeCollection, type Existing, loadStateOf, unless } from './catalog.js';
import { type Collection, type MilvusField, schemaMessage } from './collection.js';
import type { Connection } from './connection.js';
import { formatType } from './field-type.js';
import type { IndexPlan } from './indexes.js';
import type { TargetOptions } from './options.js';
import { RefusalError } from './rpc/errors.js';
import { toKeyValues } from './rpc/messages.js';
import { encodeSchema } from './rpc/proto.js';

const BOUNDED_CONSISTENCY = 2;
const LOAD_POLL_MS = 100;
const ALREADY_THERE = unless(/already exist/i, undefined);

function asInvalid(what: string, hint: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof RefusalError ? invalid(`Milvus cannot ${what}: ${error.reason}`, hint) : error;
  };
}

export async function createDatabase(connection: Connection): Promise<void> {
  await connection
    .ask('CreateDatabase')
    .catch(ALREADY_THERE)
    .catch(asInvalid(`create the database ${connection.database}`, 'name a database that exists'));
}

export async function createPartition(connection: Connection, name: string): Promise<void> {
  await connection
    .ask('CreatePartition', { partition_name: name })
    .catch(ALREADY_THERE)
    .catch(asInvalid(`create the partition ${name}`, 'check target.partition'));
}

export async function createIndexes(connection: Connection, indexes: readonly IndexPlan[]): Promise<void> {
  for (const { field, type, metric, params } of indexes) {
    const typed = Object.entries(params).map(([name, value]) => [
      name,
      Number.isNaN(Number(value)) ? value : Number(value),
    ]);
    const extra = toKeyValues({
      index_type: type,
      metric_type: metric,
      params: JSON.stringify(Object.fromEntries(typed)),
    });
    await connection
      .ask('CreateIndex', { field_name: field, index_name: field, extra_params: extra })
      .catch(ALREADY_THERE)
      .catch(asInvalid(`build ${type} with ${metric} on "${field}"`, 'check target.index and target.metric'));
  }
}

function outline(field: MilvusField | undefined): string {
  return field ? `${formatType(field)}${field.nullable ? ' null' : ''}` : 'nothing';
}

/** A server drops without a word what it does not understand. */
function checkCreated(asked: Collection, created: Collection): void {
  for (const field of asked.fields) {
    const found = created.fields.find(({ name }) => name === field.name);
    // Milvus Lite 3 does not report the length of an array's strings.
    const made = outline(
      found?.kind === 'array' ? { ...found, maxLength: found.maxLength ?? field.maxLength } : found,
    );
    if (made !== outline(field)) {
      throw failed(
        `Milvus created ${asked.name}.${field.name} as ${made}, not as ${outline(field)}`,
        'run again to write to it as it is',
      );
    }
  }
}

/** Indexes are declared before any row is written, so that one which Milvus refuses costs nothing. */
export async function createCollection(
  connection: Connection,
  collection: Collection,
  indexes: readonly IndexPlan[],
): Promise<void> {
  await connection
    .ask('CreateCollection', {
      schema: encodeSchema(schemaMessage(collection)),
      consistency_level: BOUNDED_CONSISTENCY,
    })
    .catch(ALREADY_THERE)
    .catch(
      asInvalid(`create ${collection.name}`, 'change target.types, or leave columns out with source.columns'),
    );
  checkCreated(collection, await describeCollection(connection));
  try {
    await createIndexes(connection, indexes);
  } catch (error) {
    if (error instanceof VecferryError && error.status === 'invalid') {
      await connection.ask('DropCollection');
    }
    throw error;
  }
}

export async function loadCollection(connection: Connection): Promise<void> {
  await connection.ask('LoadCollection');
  for (let state = await loadStateOf(connection); state !== 'loaded'; state = await loadStateOf(connection)) {
    if (state === 'released') {
      throw failed(
        `Milvus gave up loading ${connection.collection}`,
        "check the server's memory, then run again",
      );
    }
    await sleep(LOAD_POLL_MS, undefined, { signal: connection.context.signal });
  }
}

/** Whether the collection can be queried. One on a server that others use is loaded only when the job says so. */
export async function loadToRead(
  connection: Connection,
  existing: Existing,
  options: TargetOptions,
): Promise<boolean> {
  if (existing.isLoaded || !(options.load ?? connection.server.isLite)) {
    return existing.isLoaded;
  }
  await loadCollection(connection);
  return true;
}
