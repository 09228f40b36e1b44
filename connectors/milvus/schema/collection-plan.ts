// The collection that a job asks for, and what a run must create to have it.
import type { TargetInput } from '../../../src/core/contracts/target.js';
import type { TargetOptions } from '../options.js';
import { designSuccessor } from '../replace/carry-over.js';
import type { Catalog, Existing, Index, Layout } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import type { Server } from '../server/features.js';
import { checkColumnNames } from '../write/map-columns.js';
import { DEFAULT_PARTITION, PARTITION_COLUMN, partitionKeyOf } from './collection.js';
import { readBlueprint } from './description.js';
import { checkDesign, designCollection } from './design.js';
import { findDifferences } from './differences.js';
import { isVector } from './field-type.js';
import { type IndexPlan, planIndexes } from './indexes.js';
import { Inheritance } from './source-spec.js';

export interface LayoutPlan extends Layout {
  readonly indexes: readonly IndexPlan[];
  /** What does not exist yet, and this run is to create. */
  readonly missing: Omit<Layout, 'collection'>;
  /** Whether the collection is to be loaded, and is not. */
  readonly loads: boolean;
  /** The collection that the source describes had auto IDs. */
  readonly hadAutoId: boolean;
  /** Warnings about what the source describes and this collection cannot have. */
  readonly notes: readonly string[];
  /** Where a collection differs from what the source describes, beyond the notes. */
  compare(actual: Layout): string[];
}

function inheritPartitions(blueprint: Layout, heir: Inheritance, why: string | false): readonly string[] {
  const { partitions } = blueprint;
  const what = `the partitions ${partitions.slice(0, 5).join(', ')}${partitions.length > 5 ? ', …' : ''}`;
  if (partitions.length > 0 && why) {
    heir.notes.push(`${what} are not kept, since ${why}`);
  }
  return partitions.length > 0 && !why && heir.keeps('partitions', what) ? partitions : [];
}

/** An alias is never taken from another collection: that would move its readers. */
async function inheritAliases(
  connection: Connection,
  blueprint: Layout,
  heir: Inheritance,
  existing: Existing | undefined,
  hasDatabase: boolean,
): Promise<string[]> {
  const free: string[] = [];
  for (const alias of blueprint.aliases.filter((name) => heir.keeps('aliases', `the alias ${name}`))) {
    const isTaken =
      !existing?.aliases.includes(alias) &&
      (alias === connection.collection ||
        (hasDatabase && (await connection.ask('HasCollection', { collection_name: alias })).value));
    if (isTaken) {
      heir.notes.push(
        `the alias ${alias} is in use there, so it is left as it is; move it when you switch over`,
      );
    } else {
      free.push(alias);
    }
  }
  return free;
}

export function lacksIndex(existing: Existing | undefined, index: Index, all: readonly Index[]): boolean {
  const isOnly = all.filter(({ field }) => field === index.field).length === 1;
  return !existing?.indexes.some(
    ({ name, field }) => field === index.field && (isOnly || name === index.name),
  );
}

/** Whether the collection is to be loaded, and is not. */
export function wantsLoad(
  { collection, isLoaded }: Pick<Existing, 'collection' | 'isLoaded'>,
  { load }: TargetOptions,
  server: Server,
): boolean {
  return !isLoaded && (load ?? (collection.isOurs || server.isLite));
}

/** `replaced` is the collection whose place a new one is to take. */
export async function planLayout(
  connection: Connection,
  { existing, hasDatabase }: Catalog,
  input: TargetInput,
  options: TargetOptions,
  replaced?: Existing,
): Promise<LayoutPlan> {
  const { server } = connection;
  checkColumnNames(input, options);
  const blueprint = options.copy_schema === false ? undefined : readBlueprint(input.schema);
  const heir = blueprint && new Inheritance(blueprint.collection, server);
  // A source that describes its collection gives all settings, so none is taken from the collection that is replaced.
  const successor = replaced && !heir ? new Inheritance(replaced.collection, server, true) : undefined;
  const designed = successor
    ? designSuccessor(input, options, server, successor)
    : existing && !heir
      ? existing.collection
      : designCollection(connection.collection, input, options, server, heir);
  const collection = existing?.collection ?? checkDesign(designed, server);
  const oldIndexes = (blueprint ?? replaced)?.indexes;
  const indexes = planIndexes(collection, options, server, oldIndexes, heir ?? successor);
  const whyNoPartitions =
    (options.partition !== undefined && 'the job sets target.partition') ||
    (partitionKeyOf(collection) !== undefined && 'the collection has a partition key') ||
    (!input.schema.fields.some(({ name }) => name === PARTITION_COLUMN) &&
      `the column ${PARTITION_COLUMN} is not read`);
  const inherited = heir ? inheritPartitions(blueprint, heir, whyNoPartitions) : [];
  const partitions = [...inherited, options.partition ?? DEFAULT_PARTITION].filter(
    (name) => name !== DEFAULT_PARTITION,
  );
  const serving = existing ?? replaced;
  const aliases = heir ? await inheritAliases(connection, blueprint, heir, serving, hasDatabase) : [];

  const loads = wantsLoad({ collection, isLoaded: existing?.isLoaded ?? false }, options, server);
  // Someone else's collection gets only the indexes without which it cannot be loaded.
  const isCompleted = !existing || (collection.isOurs && (blueprint !== undefined || loads));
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
    hadAutoId: blueprint?.collection.fields.some((field) => field.autoId) ?? false,
    notes: (heir ?? successor)?.notes ?? [],
    compare: (actual) => (blueprint ? findDifferences(wanted, actual, blueprint) : []),
  };
}
