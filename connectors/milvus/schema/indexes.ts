// Has the layer choose a collection's indexes, and adds what only Milvus knows: their names, the parameters that it
// requires, and the indexes of fields which are no column of the job.
import type {
  CollectionSpec,
  ColumnSpec,
  IndexSpec,
  Params,
  PlannedIndex,
  SearchColumn,
  SearchPlan,
  TargetInput,
} from 'vecferry/connector';
import {
  columnNamed,
  columnSpec,
  Field,
  METRICS,
  Null,
  planSearch,
  withColumnSpec,
} from 'vecferry/connector';
import type { TargetOptions } from '../options.js';
import type { Description, Index } from '../server/catalog.js';
import type { Server } from '../server/features.js';
import type { Collection, MilvusField } from './collection.js';
import { specOf } from './description.js';
import { fieldNameFor } from './field-name.js';
import { isVector } from './field-type.js';
import { searchCapabilities, sortOf } from './index-types.js';
import type { SpecCopier } from './spec-copier.js';

/** Outside Zilliz Cloud, the one parameter that a vector field's AUTOINDEX can have. It is set by AlterIndex. */
export const MMAP_PARAM = 'mmap.enabled';

export interface IndexPlan extends Index {
  readonly asked: PlannedIndex['asked'];
}

export interface IndexRequest {
  readonly collection: Collection;
  readonly input: TargetInput;
  readonly options: TargetOptions;
  readonly server: Server;
  /** What the source describes, else the collection that is replaced. */
  readonly copied: Description | undefined;
  /** The collection that has the target's name now. */
  readonly serving: Description | undefined;
  readonly copier: SpecCopier | undefined;
}

/** As a JSON object, with numbers and bools bare where that keeps their text. */
export function typedParams(params: Params): string {
  const typed = Object.entries(params).map(([name, text]) => {
    const isBare =
      /^(true|false)$/.test(text) || (Number.isFinite(Number(text)) && String(Number(text)) === text);
    return `${JSON.stringify(name)}:${isBare ? text : JSON.stringify(text)}`;
  });
  return `{${typed.join(',')}}`;
}

/** Servers before 2.5 have no defaults for these, and none has for NGRAM's. */
function requiredParams(type: string, dims = 0): Params {
  const parts = String(dims / ([8, 4, 2].find((size) => dims % size === 0) ?? 1));
  return {
    ...(type === 'HNSW' && { M: '16', efConstruction: '200' }),
    ...(/IVF|SCANN/.test(type) && { nlist: '128' }),
    ...(type.endsWith('IVF_PQ') && { m: parts }),
    ...(type === 'NGRAM' && { min_gram: '2', max_gram: '3' }),
  };
}

/** The keys of the dynamic field that have an index, each as a JSON field. Such an index names its key as its field. */
function indexedKeys({ collection, copied, copier }: IndexRequest): MilvusField[] {
  const names = new Set(copied?.indexes.map(({ field }) => field));
  [...(copied?.collection.fields ?? []), ...collection.fields].forEach(({ name }) => names.delete(name));
  if (!collection.isDynamic) {
    names.forEach((name) => copier?.note(`"${name}" is not indexed, since there is no dynamic field`));
    return [];
  }
  return [...names].map((name) => ({ name, kind: 'json', nullable: true }));
}

/** A metric that only Milvus has, such as BM25, which stays as it is unless the job names another. */
function ownMetric(field: MilvusField, { copied, collection }: IndexRequest): string | undefined {
  const isRanked = collection.functions.some(
    ({ type, outputs }) => type === 'BM25' && outputs.includes(field.name),
  );
  const metric = copied?.indexes.find((index) => index.field === field.name)?.metric?.toUpperCase();
  return isRanked ? 'BM25' : [...METRICS, 'BM25'].includes(metric ?? '') ? undefined : metric;
}

/** The layer is given one that it knows in place of such a metric. */
function standIn(field: MilvusField, request: IndexRequest): ColumnSpec {
  return ownMetric(field, request) ? { metric: field.kind === 'binary_vector' ? 'HAMMING' : 'IP' } : {};
}

function searchColumn(field: MilvusField, request: IndexRequest, copiedSpec?: CollectionSpec): SearchColumn {
  const { schema, sample } = request.input;
  const sort = sortOf(field);
  const isIts = ({ name }: Field): boolean =>
    name === field.origin?.column || fieldNameFor(name) === field.name;
  const given = schema.fields.find(isIts);
  const column = given ?? new Field(field.name, new Null());
  const spec = given ? columnSpec(given) : copiedSpec?.get(field.name);
  // An index on JSON needs a path and a type, and BITMAP takes no floats.
  const indexes = spec?.indexes?.flatMap((index): IndexSpec | [] => {
    const isForeign = index.native?.store !== 'milvus';
    const isFloat = field.kind === 'float' || field.kind === 'double';
    return isForeign && sort === 'json' ? [] : isForeign && isFloat ? { family: 'sorted' } : index;
  });
  return {
    column: withColumnSpec(column, { ...spec, ...standIn(field, request), indexes }),
    field: field.name,
    sort,
    dims: field.dim,
    sample: given && columnNamed(sample, given.name),
  };
}

function complete(planned: PlannedIndex, field: MilvusField, request: IndexRequest): IndexPlan {
  const { server, copied, copier } = request;
  const { type, asked, from } = planned;
  // The column's spec still has the name from before any rename.
  const path = planned.params.json_path as string | undefined;
  const jsonPath = path?.replace(/^\w+/, field.name);
  const olds = copied?.indexes.filter((index) => index.field === field.name) ?? [];
  const old =
    olds.find(({ name }) => name === from?.native?.name) ??
    olds.find(({ params }) => params.json_path === path) ??
    olds.at(0);
  const isSame = type === from?.native?.type;
  const params = {
    ...(!(isSame && server.since(2, 5)) && requiredParams(type, field.dim)),
    ...planned.params,
    ...(jsonPath && { json_path: jsonPath }),
  };
  const isTuned = type === 'AUTOINDEX' && isVector(field.kind) && !server.isZilliz && !server.isLite;
  const lost = Object.keys(isTuned && isSame ? (old?.params ?? {}) : {}).filter(
    (name) => name !== MMAP_PARAM || !server.altersIndexes,
  );
  if (lost.length > 0) {
    copier?.note(`AUTOINDEX on ${server.name} cannot keep ${lost.join(', ')} of the index ${old?.name}`);
  }
  return {
    name: old?.name ?? field.name,
    field: field.name,
    type,
    metric: (!asked.metric && ownMetric(field, request)) || planned.metric,
    params: Object.fromEntries(Object.entries(params).filter(([name]) => !lost.includes(name))),
    flat: old?.flat,
    asked,
  };
}

/** How the field is searched in the collection that is there, as far as that may be followed. */
function previousSpec(field: MilvusField, request: IndexRequest, servingSpec?: CollectionSpec): ColumnSpec {
  const { serving, copied } = request;
  // A scalar field that the source describes is to have no index or function besides those.
  const isDescribed = copied !== serving && copied?.collection.fields.some(({ name }) => name === field.name);
  const before = isDescribed && !isVector(field.kind) ? {} : servingSpec?.get(field.name);
  return { ...before, ...standIn(field, request) };
}

export function planIndexes(request: IndexRequest): { search: SearchPlan; indexes: readonly IndexPlan[] } {
  const { collection, options, server, copied, serving, copier } = request;
  const keys = indexedKeys(request);
  const fields = [...collection.fields, ...keys];
  const described = copied && { ...copied.collection, fields: [...copied.collection.fields, ...keys] };
  const copiedSpec = described && specOf({ ...copied, collection: described });
  const columns = fields.map((field) => searchColumn(field, request, copiedSpec));
  const servingSpec = serving && specOf(serving);
  const previous = new Map(
    fields.map((field, place) => [columns[place].column.name, previousSpec(field, request, servingSpec)]),
  );
  const search = planSearch({ capabilities: searchCapabilities(server), columns, options, previous });
  // Only the paths of a JSON field can each have an index.
  const surplus = search.indexes.filter(
    (index) =>
      !('json_path' in index.params) && index !== search.indexes.find(({ field }) => field === index.field),
  );
  const warnings = surplus.map(
    ({ column, type }) => `Milvus allows one index on "${column}", so it gets no ${type} index`,
  );
  const indexes = search.indexes
    .filter((planned) => !surplus.includes(planned))
    .map((planned) =>
      complete(planned, fields.find(({ name }) => name === planned.field) as MilvusField, request),
    );
  const renamed = indexes.filter(({ name, field }) => name !== field).map(({ name }) => name);
  const lost = renamed.length > 0 && `the index names ${renamed.join(', ')}`;
  const named = indexes.map((index) => ({ ...index, name: index.field }));
  return {
    search: { ...search, warnings: [...search.warnings, ...warnings] },
    indexes: copier?.keeps('index names', lost) ? indexes : named,
  };
}
