// The collection that a job asks for, and what a run must create to have it.
import type { TargetInput } from '../../../src/core/contracts/target.js';
import type { TargetOptions } from '../options.js';
import { designReplacement } from '../replace/carry-over.js';
import type { Catalog, CollectionSpec, Index, LiveCollection } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import type { Server } from '../server/features.js';
import { checkColumnNames } from '../write/map-columns.js';
import { DEFAULT_PARTITION, PARTITION_COLUMN, partitionKeyOf } from './collection.js';
import { readSourceSpec } from './description.js';
import { checkDesign, designCollection } from './design.js';
import { findDifferences } from './differences.js';
import { isVector } from './field-type.js';
import { type IndexPlan, planIndexes } from './indexes.js';
import { SpecCopier } from './spec-copier.js';

export interface CollectionPlan extends CollectionSpec {
  readonly indexes: readonly IndexPlan[];
  /** What does not exist yet, and this run is to create. */
  readonly missing: Omit<CollectionSpec, 'collection'>;
  /** Whether the collection is to be loaded, and is not. */
  readonly loads: boolean;
  /** The collection that the source describes had auto IDs. */
  readonly hadAutoId: boolean;
  /** Warnings about what the source describes and this collection cannot have. */
  readonly notes: readonly string[];
  /** Where a collection differs from what the source describes, beyond the notes. */
  compare(actual: CollectionSpec): string[];
}

function inheritPartitions(
  sourceSpec: CollectionSpec,
  copier: SpecCopier,
  why: string | false,
): readonly string[] {
  const { partitions } = sourceSpec;
  const what = `the partitions ${partitions.slice(0, 5).join(', ')}${partitions.length > 5 ? ', …' : ''}`;
  if (partitions.length > 0 && why) {
    copier.notes.push(`${what} are not kept, since ${why}`);
  }
  return partitions.length > 0 && !why && copier.keeps('partitions', what) ? partitions : [];
}

/** An alias is never taken from another collection: that would move its readers. */
async function inheritAliases(
  connection: Connection,
  sourceSpec: CollectionSpec,
  copier: SpecCopier,
  existing: LiveCollection | undefined,
  hasDatabase: boolean,
): Promise<string[]> {
  const free: string[] = [];
  for (const alias of sourceSpec.aliases.filter((name) => copier.keeps('aliases', `the alias ${name}`))) {
    const isTaken =
      !existing?.aliases.includes(alias) &&
      (alias === connection.collection ||
        (hasDatabase && (await connection.ask('HasCollection', { collection_name: alias })).value));
    if (isTaken) {
      copier.notes.push(
        `the alias ${alias} is in use there, so it is left as it is; move it when you switch over`,
      );
    } else {
      free.push(alias);
    }
  }
  return free;
}

export function lacksIndex(
  existing: LiveCollection | undefined,
  index: Index,
  all: readonly Index[],
): boolean {
  const isOnly = all.filter(({ field }) => field === index.field).length === 1;
  return !existing?.indexes.some(
    ({ name, field }) => field === index.field && (isOnly || name === index.name),
  );
}

/** Whether the collection is to be loaded, and is not. */
export function wantsLoad(
  { collection, isLoaded }: Pick<LiveCollection, 'collection' | 'isLoaded'>,
  { load }: TargetOptions,
  server: Server,
): boolean {
  return !isLoaded && (load ?? (collection.isOurs || server.isLite));
}

/** `replaced` is the collection whose place a new one is to take. */
export async function planCollection(
  connection: Connection,
  { existing, hasDatabase }: Catalog,
  input: TargetInput,
  options: TargetOptions,
  replaced?: LiveCollection,
): Promise<CollectionPlan> {
  const { server } = connection;
  checkColumnNames(input, options);
  const sourceSpec = options.copy_schema === false ? undefined : readSourceSpec(input.schema);
  const copier = sourceSpec && new SpecCopier(sourceSpec.collection, server);
  // A source that describes its collection gives all settings, so none is taken from the collection that is replaced.
  const oldCopier = replaced && !copier ? new SpecCopier(replaced.collection, server, true) : undefined;
  const designed = oldCopier
    ? designReplacement(input, options, server, oldCopier)
    : existing && !copier
      ? existing.collection
      : designCollection(connection.collection, input, options, server, copier);
  const collection = existing?.collection ?? checkDesign(designed, server);
  const oldIndexes = (sourceSpec ?? replaced)?.indexes;
  const indexes = planIndexes(collection, options, server, oldIndexes, copier ?? oldCopier);
  const whyNoPartitions =
    (options.partition !== undefined && 'the job sets target.partition') ||
    (partitionKeyOf(collection) !== undefined && 'the collection has a partition key') ||
    (!input.schema.fields.some(({ name }) => name === PARTITION_COLUMN) &&
      `the column ${PARTITION_COLUMN} is not read`);
  const inherited = copier ? inheritPartitions(sourceSpec, copier, whyNoPartitions) : [];
  const partitions = [...inherited, options.partition ?? DEFAULT_PARTITION].filter(
    (name) => name !== DEFAULT_PARTITION,
  );
  const serving = existing ?? replaced;
  const aliases = copier ? await inheritAliases(connection, sourceSpec, copier, serving, hasDatabase) : [];

  const loads = wantsLoad({ collection, isLoaded: existing?.isLoaded ?? false }, options, server);
  // Someone else's collection gets only the indexes without which it cannot be loaded.
  const isCompleted = !existing || (collection.isOurs && (sourceSpec !== undefined || loads));
  const isNeeded = ({ field }: Index): boolean =>
    loads && collection.fields.some(({ name, kind }) => name === field && isVector(kind));
  const wanted = { collection: designed, indexes, partitions, aliases };
  return {
    ...wanted,
    collection,
    missing: {
      indexes: indexes.filter(
        (index) => lacksIndex(existing, index, indexes) && (isCompleted || isNeeded(index)),
      ),
      partitions: partitions.filter((name) => !existing?.partitions.includes(name)),
      aliases: aliases.filter((name) => isCompleted && !serving?.aliases.includes(name)),
    },
    loads,
    hadAutoId: sourceSpec?.collection.fields.some((field) => field.autoId) ?? false,
    notes: (copier ?? oldCopier)?.notes ?? [],
    compare: (actual) => (sourceSpec ? findDifferences(wanted, actual, sourceSpec) : []),
  };
}
