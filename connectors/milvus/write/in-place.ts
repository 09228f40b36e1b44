// The collection that a job writes in any mode but replace.
import type { RowWriter, StoreCollection, TargetInput } from 'vecferry/connector';
import { batchBytes, invalid } from 'vecferry/connector';
import type { BulkPlan } from '../bulk/plan.js';
import type { BulkWriter } from '../bulk/writer.js';
import type { TargetOptions } from '../options.js';
import { targetReader } from '../read/target-reader.js';
import type { CollectionPlan } from '../schema/collection-plan.js';
import { DEFAULT_PARTITION } from '../schema/collection.js';
import { checkCreated } from '../schema/differences.js';
import { loadCollection, loadToRead } from '../server/admin.js';
import { type Catalog, type LiveCollection, readCatalog } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { isEmptyOnceFlushed } from '../server/row-count.js';
import { createMissing, creationActions } from './create-missing.js';
import type { Mapping } from './mapping.js';
import { partitionsToLoad } from './partitions.js';
import { MilvusWriter, whyLookUp } from './writer.js';

/** All that is decided about one job's target. */
export interface TargetJob {
  readonly connection: Connection;
  readonly catalog: Catalog;
  readonly planned: CollectionPlan;
  readonly mapping: Mapping;
  readonly input: TargetInput;
  readonly options: TargetOptions;
  readonly hasRows: boolean | undefined;
  readonly bulk: BulkPlan | undefined;
}

/**
 * A collection that is loaded while it fills can be searched without a wait for its index. But Milvus then
 * holds the raw rows in memory until they are indexed, so a larger one is loaded at the end.
 */
const EARLY_LOAD_BYTES = 1e9;

function loadsEarly({ sample, rowCount = Infinity }: TargetInput): boolean {
  return batchBytes(sample) * rowCount <= EARLY_LOAD_BYTES * sample.numRows;
}

/** Throws when old rows must be looked up, for `reason`, and cannot be. */
async function needsOldRows(job: TargetJob, existing: LiveCollection, reason?: string): Promise<boolean> {
  const { connection, options, planned } = job;
  const isByPrimaryKey = job.mapping.key?.field.isPrimary === true;
  const hasRows = job.catalog.existing ? job.hasRows : undefined;
  if (reason === undefined || (isByPrimaryKey && hasRows === false)) {
    return false;
  }
  // A query leaves out, without a word, the partitions that are not loaded.
  const partitions = partitionsToLoad(existing.partitions, options.partition).filter(
    (name) => !planned.missing.partitions.includes(name),
  );
  if (planned.loads || (await loadToRead(connection, partitions, options.load))) {
    return true;
  }
  if (isByPrimaryKey && hasRows === undefined && (await isEmptyOnceFlushed(connection))) {
    return false;
  }
  throw invalid(
    `${connection.collection} is not loaded${existing.isLoaded ? ' in full' : ''}, and must be read ${reason}`,
    'load it, or set target.load: true',
  );
}

/** Creates what is absent, and opens the writer. */
async function prepare(job: TargetJob): Promise<{ isNew: boolean; rows: MilvusWriter | BulkWriter }> {
  const { connection, options, planned, mapping, bulk } = job;
  const { missing, loads } = planned;
  const { collection: name, context } = connection;
  // Another run may have made the collection since this one planned.
  const catalog = job.catalog.existing ? job.catalog : await readCatalog(connection);
  const { existing } = catalog;
  if (existing && !job.catalog.existing) {
    checkCreated(planned.collection, existing.collection);
  }
  const scope = {
    partition: options.partition,
    partitions: [DEFAULT_PARTITION, ...new Set([...(existing?.partitions ?? []), ...missing.partitions])],
  };
  const looksUp = existing !== undefined && (await needsOldRows(job, existing, whyLookUp(mapping, scope)));
  await createMissing(connection, catalog, planned);
  if (looksUp && loads) {
    await loadCollection(connection);
  } else if (loads && !existing && !bulk && loadsEarly(job.input)) {
    await connection.ask('LoadCollection');
  }
  const makeSearchable = async (): Promise<void> => {
    context.info(`waiting for Milvus to load ${name}`);
    await loadCollection(connection);
  };
  const isNew = !existing;
  const direct = new MilvusWriter(connection, mapping, {
    ...scope,
    isNew: isNew && !bulk,
    looksUp,
    load: looksUp || existing?.isLoaded ? 'loaded' : loads ? 'load' : 'leave',
    makeSearchable,
    aliases: missing.aliases,
  });
  const load = loads ? (): Promise<void> => loadCollection(connection) : undefined;
  return { isNew, rows: bulk?.openWriter(connection, mapping, direct, { isNew, load }) ?? direct };
}

export function inPlaceCollection(job: TargetJob): StoreCollection {
  const { connection, options, planned, mapping, input, bulk } = job;
  const binding = { mapping, indexes: planned.missing.indexes };
  const reader = targetReader(connection, options, () => binding, bulk);
  let prepared: Awaited<ReturnType<typeof prepare>> | undefined;
  return {
    ...reader,
    create: async () => (prepared = await prepare(job)).isNew,
    openRows: () => prepared?.rows as RowWriter,
    async *scan() {
      // The notes name the differences from the source that `verify` accepts.
      (input.isForVerify ? planned.notes : []).forEach(connection.context.warn);
      for await (const stored of reader.scan()) {
        if (mapping.key) {
          prepared?.rows.expectAnyKey(true);
        }
        yield stored;
      }
    },
  };
}

export function inPlaceActions(job: TargetJob): string[] {
  const { connection, catalog, planned, mapping, hasRows, bulk } = job;
  return [
    ...creationActions(connection, catalog, planned),
    ...mapping.unsupplied.map(
      ({ name }) => `keep ${name} in rows that exist, and give new rows its default or null`,
    ),
    ...(bulk?.actions(hasRows !== false && mapping.key !== undefined) ?? []),
    ...(planned.loads ? [`load ${planned.collection.name}`] : []),
    ...planned.missing.aliases.map((name) => `create the alias ${name}`),
  ];
}
