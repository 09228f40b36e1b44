// Plans how a job's rows lie in a collection, and how it is searched.
import type {
  BoundColumn,
  Data,
  Design,
  PlacedColumn,
  Refuse,
  Staging,
  TargetInput,
} from 'vecferry/connector';
import {
  bindPlaced,
  columnFromText,
  columnNamed,
  countedUnit,
  extendLayout,
  formatLayout,
  invalid,
  isTime,
  keysTaken,
  numbersOf,
  paramsText,
  placeColumns,
  plainField,
  planSearch,
  splitMembers,
  vectorsOf,
  widthOf,
  withCheck,
  withColumnSpec,
} from 'vecferry/connector';
import type { Client } from './client.js';
import { collectionOf } from './collection.js';
import { CAPABILITIES, type Described, layoutOf, NATIVE_KEY, searchOf } from './description.js';
import { RESERVED_KEY } from './metadata.js';
import type { TargetOptions } from './options.js';

/** Chroma stores such a vector at length 1 and scales it back, in float32. That rounds three times, and can overflow. */
function underCosine(column: BoundColumn): BoundColumn {
  const check = (data: Data, refuse: Refuse): void =>
    vectorsOf(data).forEach((vector, row) => {
      const squares = vector.reduce((sum, value) => sum + value * value, 0);
      const least = 2e-38 * Math.max(1, Math.sqrt(squares));
      if (
        squares > 3e38 ||
        (squares > 0 && squares < 1e-30) ||
        vector.some((one) => one && Math.abs(one) < least)
      ) {
        refuse(
          row,
          'its values are too large or too small to survive cosine',
          'set target.metric to IP or L2',
        );
      }
    });
  const tolerance = { reason: 'Chroma rounds the last bit of a value under cosine', relative: 2 ** -22 };
  return { ...column, cast: withCheck(column.cast, check), tolerance };
}

function unmetParams({ name, configuration_json: { hnsw } }: Described, { index }: TargetOptions): string[] {
  const unmet = Object.entries(index?.params ?? {}).filter(([one, value]) => hnsw?.[one] !== Number(value));
  return unmet.map(
    ([one]) => `${name} already exists, so the job's ${one} has no effect; --mode replace builds it anew`,
  );
}

function filterHint({ field, slot }: PlacedColumn): string[] {
  const plain = plainField(field);
  if (!isTime(plain) || slot.startsWith('#')) {
    return [];
  }
  const [count] = Array.from(numbersOf(columnFromText(plain, ['2024-01-01'], () => undefined)));
  return [
    `filter on ${slot} as ${countedUnit(plain)}: {${JSON.stringify(slot)}: {"$gte": ${count}}} means from 2024-01-01 on`,
  ];
}

export async function designFor(
  client: Client,
  input: TargetInput,
  options: TargetOptions,
  staging: (definition: string) => Staging,
): Promise<Design> {
  const name = client.address.collection;
  const found = await client.describe(name);
  const kept = input.mode === 'replace' ? undefined : found;
  const hasRows = found !== undefined && (await client.ask<number>(`/${found.id}/count`)) > 0;
  const before = found && layoutOf(found);
  const isBlank = !kept || (!hasRows && !before);
  const placing = { label: 'Chroma', reserved: RESERVED_KEY, before: before?.columns, mayGuess: isBlank };
  const placed = placeColumns(input, { ...options, ...placing });
  const [{ field: vector }] = placed.filter(({ slot }) => slot === '#embedding');
  const sample = columnNamed(input.sample, vector.name);
  // Chroma takes its dimension from the first row, so with no row any will do.
  const dims = kept?.dimension ?? (widthOf(sample) || Number(sample.length === 0));
  const search = planSearch({
    capabilities: CAPABILITIES,
    columns: placed.map(({ field }) => ({
      column: field,
      field: field.name,
      ...(field === vector ? { sort: 'dense', dims, sample } : { sort: 'json' }),
    })),
    options,
    previous: found && new Map([[vector.name, searchOf(found)]]),
  });
  const [index] = search.indexes.filter(({ column }) => column === vector.name);
  const { metric = 'L2' } = kept ? searchOf(kept) : index;
  if (index.asked.metric && index.metric !== metric) {
    throw invalid(
      `${name} is searched by ${metric}, which cannot change`,
      'build it anew with --mode replace',
    );
  }

  const { [NATIVE_KEY]: given = '', ...metadata } = Object.fromEntries(
    options.copy_schema === false ? [] : input.schema.metadata,
  );
  const described = placed.map(({ field, slot }) => ({
    slot,
    field: withColumnSpec(field, search.spec.get(field.name)),
  }));
  const own = { columns: described, key: input.key ?? [], metadata };
  const layout = kept && before ? extendLayout(name, before, own) : own;
  const taken = keysTaken(layout.columns);
  const bound = placed.map((column) => bindPlaced(column, dims, taken));
  const space = metric.toLowerCase();
  const params = Object.entries(index.params).map(([one, value]) => [one, Number(value)] as const);
  const embedder = JSON.parse(vector.metadata.get(NATIVE_KEY) ?? 'null') as unknown;
  const blueprint = {
    columns: placed.map(({ slot }, at) => ({ slot, field: bound[at].stored })),
    key: input.key,
    taken,
    configuration: {
      hnsw: { space, ...Object.fromEntries(params) },
      embedding_function: embedder ?? found?.configuration_json.embedding_function,
    },
    // Keys such as hnsw:M would compete with the configuration, but some clients still look for the space there.
    metadata: [...(found?.metadata ?? []), ...splitMembers(given)]
      .filter(([one]) => !/^hnsw:(?!space)/.test(one))
      .map(([one, value]) => [one, one === 'hnsw:space' ? `"${space}"` : value] as const),
    layout: isBlank || before ? JSON.stringify(formatLayout(layout)) : undefined,
  };
  const built = `${metric} and an HNSW index${paramsText(index.params)}`;
  return {
    columns: bound.map((one) => (metric === 'COSINE' && one.declared === vector ? underCosine(one) : one)),
    exists: found !== undefined,
    hasRows,
    isKeyed: input.key !== undefined,
    actions: kept ? [] : [`${found ? 'replace' : 'create'} the collection ${name}, with ${built}`],
    warnings: kept ? [...search.differences, ...unmetParams(kept, options)] : search.warnings,
    notices: kept ? [] : [...search.notices, ...placed.flatMap(filterHint)],
    differences: search.differences,
    searchable: CAPABILITIES,
    staging: staging(JSON.stringify([blueprint.layout, blueprint.configuration])),
    collection: (one) => collectionOf(client, one, blueprint),
  };
}
