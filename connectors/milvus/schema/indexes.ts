// Has the layer choose a collection's indexes, and adds what only Milvus knows: their names, the parameters that it
// requires, and the indexes of fields which are no column of the job.
import type {
  CollectionSpec,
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
  const metric = copied?.indexes.find((index) => index.field === field.name)?.metric;
  return isRanked ? 'BM25' : [...METRICS, 'BM25'].includes(metric ?? '') ? undefined : metric;
}

function searchColumn(field: MilvusField, request: IndexRequest, copiedSpec: CollectionSpec): SearchColumn {
  const { schema, sample } = request.input;
  const sort = sortOf(field);
  const isIts = ({ name }: Field): boolean =>
    name === field.origin?.column || fieldNameFor(name) === field.name;
  const given = schema.fields.find(isIts);
  const column = given ?? new Field(field.name, new Null());
  const spec = given ? columnSpec(given) : copiedSpec.get(field.name);
  const standIn = ownMetric(field, request) && ({ metric: sort === 'binary' ? 'HAMMING' : 'IP' } as const);
  // An index on JSON needs a path and a type, and BITMAP takes no floats.
  const indexes = spec?.indexes?.flatMap((index): IndexSpec | [] => {
    const isForeign = index.native?.store !== 'milvus';
    const isFloat = field.kind === 'float' || field.kind === 'double';
    return isForeign && sort === 'json' ? [] : isForeign && isFloat ? { family: 'sorted' } : index;
  });
  return {
    column: withColumnSpec(column, { ...spec, ...standIn, indexes }),
    field: field.name,
    sort,
    dims: field.dim,
    sample: given && columnNamed(sample, given.name),
  };
}

function complete(planned: PlannedIndex, field: MilvusField, request: IndexRequest): IndexPlan {
  const { server, copied, copier } = request;
  const { type, asked, from } = planned;
  const olds = copied?.indexes.filter((index) => index.field === field.name) ?? [];
  const old = olds.find(({ name }) => name === from?.native?.name) ?? olds.at(0);
  const isSame = type === from?.native?.type;
  const params = {
    ...(!(isSame && server.since(2, 5)) && requiredParams(type, field.dim)),
    ...planned.params,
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

export interface Indexed {
  readonly search: SearchPlan;
  readonly indexes: readonly IndexPlan[];
}

export function planIndexes(request: IndexRequest): Indexed {
  const { collection, options, server, copied, serving, copier } = request;
  const keys = indexedKeys(request);
  const fields = [...collection.fields, ...keys];
  const copiedSpec = copied
    ? specOf({
        ...copied,
        collection: { ...copied.collection, fields: [...copied.collection.fields, ...keys] },
      })
    : new Map();
  const columns = fields.map((field) => searchColumn(field, request, copiedSpec));
  const servingSpec = serving && specOf(serving);
  const previous = new Map(columns.map(({ column, field }) => [column.name, servingSpec?.get(field) ?? {}]));
  const search = planSearch({ capabilities: searchCapabilities(server), columns, options, previous });
  const indexes = search.indexes.map((planned) =>
    complete(planned, fields.find(({ name }) => name === planned.field) as MilvusField, request),
  );
  const renamed = indexes.filter(({ name, field }) => name !== field).map(({ name }) => name);
  const keepsNames = copier?.keeps(
    'index names',
    renamed.length > 0 && `the index names ${renamed.join(', ')}`,
  );
  return {
    search,
    indexes: keepsNames ? indexes : indexes.map((index) => ({ ...index, name: index.field })),
  };
}
