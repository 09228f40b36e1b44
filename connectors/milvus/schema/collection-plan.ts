// The collection that a job asks for, and what a run must create to have it.
import { namesOf, type SearchPlan, type TargetInput } from 'vecferry/connector';
import type { TargetOptions } from '../options.js';
import { designReplacement } from '../replace/carry-over.js';
import type { Catalog, Description, Index, LiveCollection } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import type { Server } from '../server/features.js';
import { checkColumnNames } from '../write/map-columns.js';
import { DEFAULT_PARTITION, PARTITION_COLUMN, partitionKeyOf } from './collection.js';
import { readDescription } from './description.js';
import { checkDesign, designCollection } from './design.js';
import { findDifferences } from './differences.js';
import { isVector } from './field-type.js';
import { textFieldsOf } from './filters.js';
import { rankedField, withFullText } from './full-text.js';
import { type IndexPlan, planIndexes } from './indexes.js';
import { SpecCopier } from './spec-copier.js';

export interface CollectionPlan extends Description {
  readonly indexes: readonly IndexPlan[];
  /** What does not exist yet, and this run is to create. */
  readonly missing: Omit<Description, 'collection'>;
  /** Whether the collection is to be loaded, and is not. */
  readonly loads: boolean;
  /** The collection that the source describes had auto IDs. */
  readonly hadAutoId: boolean;
  /** Warnings about what the source describes and this collection cannot have. */
  readonly notes: readonly string[];
  /** The choices made for a new collection or index. */
  readonly notices: readonly string[];
  readonly search: SearchPlan;
  /** Where a collection differs from what the source describes, beyond the notes. */
  compare(actual: Description): string[];
}

function inheritPartitions(
  { partitions }: Description,
  copier: SpecCopier,
  why: string | false,
): readonly string[] {
  const what = `the partitions ${partitions.slice(0, 5).join(', ')}${partitions.length > 5 ? ', …' : ''}`;
  if (partitions.length > 0 && why) {
    copier.note(`${what} are not kept, since ${why}`);
  }
  return partitions.length > 0 && !why && copier.keeps('partitions', what) ? partitions : [];
}

/** An alias is never taken from another collection: that would move its readers. */
async function inheritAliases(
  connection: Connection,
  { existing, hasDatabase }: Catalog,
  sourceSpec: Description,
  copier: SpecCopier,
): Promise<string[]> {
  const free: string[] = [];
  for (const alias of sourceSpec.aliases.filter((name) => copier.keeps('aliases', `the alias ${name}`))) {
    const isTaken =
      !existing?.aliases.includes(alias) &&
      (alias === connection.collection ||
        (hasDatabase && (await connection.ask('HasCollection', { collection_name: alias })).value));
    if (isTaken) {
      copier.note(`the alias ${alias} is in use there, so it is left as it is; move it when you switch over`);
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

/** With `replaces`, a new collection is to take the place of the one that is there. */
export async function planCollection(
  connection: Connection,
  catalog: Catalog,
  input: TargetInput,
  options: TargetOptions,
  replaces = false,
): Promise<CollectionPlan> {
  const { server } = connection;
  const serving = catalog.existing;
  const existing = replaces ? undefined : serving;
  checkColumnNames(input, options);
  const sourceSpec = options.copy_schema === false ? undefined : readDescription(input.schema);
  const copier = sourceSpec && new SpecCopier(sourceSpec.collection, server);
  // A source that describes its collection gives all settings, so none is taken from the collection that is replaced.
  const replaced = replaces && !copier ? serving : undefined;
  const oldCopier = replaced && new SpecCopier(replaced.collection, server, true);
  const keepsText = textFieldsOf(serving?.collection);
  const designed = oldCopier
    ? designReplacement(input, options, server, oldCopier)
    : existing && !copier
      ? existing.collection
      : designCollection(connection.collection, input, options, server, keepsText, copier);
  const copied = sourceSpec ?? replaced;
  const request = { input, options, server, serving, copied, copier: copier ?? oldCopier };
  const first = planIndexes({ ...request, collection: existing?.collection ?? designed });
  // A full-text search adds a field, which needs an index in its turn.
  const added = first.search.fullText.filter(
    ({ isAsked, field }) => isAsked || !rankedField(designed, field),
  );
  const wanted = added.reduce(withFullText, designed);
  const collection = existing?.collection ?? wanted;
  if (!existing) {
    checkDesign(collection, server);
  }
  const { indexes, search } = !existing && added.length > 0 ? planIndexes({ ...request, collection }) : first;
  const whyNoPartitions =
    (options.partition !== undefined && 'the job sets target.partition') ||
    (partitionKeyOf(collection) !== undefined && 'the collection has a partition key') ||
    (!namesOf(input.schema).includes(PARTITION_COLUMN) && `the column ${PARTITION_COLUMN} is not read`);
  const inherited = copier ? inheritPartitions(sourceSpec, copier, whyNoPartitions) : [];
  const partitions = [...inherited, options.partition ?? DEFAULT_PARTITION].filter(
    (name) => name !== DEFAULT_PARTITION,
  );
  const aliases = copier ? await inheritAliases(connection, catalog, sourceSpec, copier) : [];

  const loads = wantsLoad({ collection, isLoaded: existing?.isLoaded ?? false }, options, server);
  // Someone else's collection gets only the indexes without which it cannot be loaded.
  const isCompleted = !existing || (collection.isOurs && (sourceSpec !== undefined || loads));
  const isNeeded = ({ field }: Index): boolean =>
    loads && collection.fields.some(({ name, kind }) => name === field && isVector(kind));
  const searchHints = search.fullText.map(
    ({ column, field }) =>
      `to search "${column}" by its words, search the field ${rankedField(collection, field)} with a text`,
  );
  const parts = { indexes, partitions, aliases };
  return {
    ...parts,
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
    notes: [...(request.copier?.notes ?? []), ...(existing && !copier ? [] : search.warnings)],
    notices: existing ? [] : [...search.notices, ...searchHints],
    search,
    compare: (actual) =>
      sourceSpec ? findDifferences({ ...parts, collection: wanted }, actual, sourceSpec) : [],
  };
}
