// Designs a job's target: the collection that is there, or a new one, or one that is to replace it.
import { type Design, invalid } from 'vecferry/connector';
import { Pager } from '../read/pager.js';
import { targetReader } from '../read/target-reader.js';
import { readerWarnings } from '../replace/carry-over.js';
import { AliasStaging } from '../replace/staging.js';
import { planCollection } from '../schema/collection-plan.js';
import { filterHint } from '../schema/filters.js';
import { searchCapabilities } from '../schema/index-types.js';
import { type Catalog, storedRowEstimate } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { inPlaceActions, inPlaceCollection, type TargetJob } from './in-place.js';
import { mapColumns } from './map-columns.js';
import { checkPartitionChoice } from './partitions.js';
import { ignoredOptions, upsertWarnings } from './warnings.js';

type Parts = Pick<
  Design,
  'hasRows' | 'isOwned' | 'actions' | 'warnings' | 'differences' | 'staging' | 'collection'
>;

async function holdsRows(connection: Connection, { existing }: Catalog): Promise<boolean | undefined> {
  if (existing?.isLoaded) {
    return (await (await Pager.open(connection, existing.collection)).count()) > 0;
  }
  return existing ? (await storedRowEstimate(connection)) > 0 || undefined : false;
}

function designInPlace(job: TargetJob): Parts {
  const { planned, mapping, input, options, hasRows } = job;
  const { existing } = job.catalog;
  const { collection, missing } = planned;
  checkPartitionChoice(collection, options.partition);
  // A run that was killed just after it made the collection has left no record.
  const carriesOn = input.resumesAppend === true || (collection.isOurs && hasRows !== true);
  if (existing && !mapping.key && !input.atLeastOnce && !carriesOn) {
    throw invalid(
      `${collection.name} exists and has auto IDs, and the job has no key, so a retry or a second run would add rows twice`,
      'name a key that has a field of its own with --key, or accept that with at_least_once: true',
    );
  }
  const parts = { hasRows, actions: inPlaceActions(job), collection: () => inPlaceCollection(job) };
  if (!existing) {
    return { ...parts, warnings: [], differences: [] };
  }
  const completed = {
    ...existing,
    indexes: [...existing.indexes, ...missing.indexes],
    partitions: [...existing.partitions, ...missing.partitions],
    aliases: [...existing.aliases, ...missing.aliases],
  };
  const lasting = planned.compare(completed).map((text) => `${text}; sync does not change that`);
  const { differences } = planned.search;
  return {
    ...parts,
    warnings: [
      ...ignoredOptions(job, existing),
      ...upsertWarnings(job, existing),
      ...differences,
      ...lasting,
    ],
    differences: [...differences, ...planned.compare(existing)],
  };
}

function designReplace(job: TargetJob): Parts {
  const { connection, planned, mapping, input, options, hasRows } = job;
  const { existing } = job.catalog;
  const staging = new AliasStaging(job);
  const serving = targetReader(connection, options, async (current) => ({
    mapping: mapColumns({ ...input, isForVerify: true }, current.collection, options, connection.server),
    indexes: (await planCollection(connection, { hasDatabase: true, existing: current }, input, options))
      .missing.indexes,
  }));
  const isForeign = existing !== undefined && !existing.collection.isOurs;
  const builder = existing?.collection.mark?.job;
  return {
    // Someone's schema is not to be replaced unasked, even with no row in it.
    hasRows: isForeign && !hasRows ? undefined : hasRows,
    isOwned: !isForeign && (builder === undefined ? undefined : builder === input.jobId),
    actions: staging.actions(),
    warnings: existing ? readerWarnings(existing, planned, mapping.isRouted) : [],
    staging,
    collection: (name) => ({ ...staging.collection(name), ...(name === connection.collection && serving) }),
  };
}

export async function designTarget(
  given: Pick<TargetJob, 'connection' | 'catalog' | 'input' | 'options' | 'bulk'>,
): Promise<Design> {
  const { connection, catalog, input, options } = given;
  const replaces = input.mode === 'replace' && !input.isForVerify;
  if (replaces && options.partition !== undefined) {
    throw invalid(
      `mode replace${input.key ? '' : ', the default for a job with no key,'} swaps a whole collection, ` +
        `and the job writes only the partition ${options.partition}`,
      input.key
        ? 'use mode sync, or remove target.partition'
        : 'name the column that identifies a row with --key, or use --mode append',
    );
  }
  const planned = await planCollection(connection, catalog, input, options, replaces);
  const hasRows = await holdsRows(connection, catalog);
  const mapping = mapColumns(input, planned.collection, options, connection.server);
  const created = replaces || !catalog.existing ? mapping.columns : [];
  const hints = created.flatMap(({ declared, field }) => (field && filterHint(declared, field)) ?? []);
  const parts = (replaces ? designReplace : designInPlace)({ ...given, planned, mapping, hasRows });
  return {
    ...parts,
    columns: mapping.columns,
    checkRows: mapping.checkRows,
    exists: catalog.existing !== undefined,
    isKeyed: mapping.key !== undefined,
    warnings: [...planned.notes, ...parts.warnings],
    notices: [...planned.notices, ...hints],
    searchable: searchCapabilities(connection.server),
  };
}
