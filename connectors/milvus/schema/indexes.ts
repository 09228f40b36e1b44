// Chooses the indexes: the job's, else those that the source describes, else a default for each vector field.
import { invalid } from '../../../src/core/errors.js';
import { didYouMean } from '../../../src/core/text/suggest.js';
import type { TargetOptions } from '../options.js';
import type { Params } from '../rpc/messages.js';
import type { Index } from '../server/catalog.js';
import type { Server } from '../server/features.js';
import type { Collection, MilvusField } from './collection.js';
import { isElement, isVector } from './field-type.js';
import type { SpecCopier } from './spec-copier.js';

const NO_INDEX = 'NONE';
/** Outside Zilliz Cloud, the one parameter that a vector field's AUTOINDEX can have. It is set by AlterIndex. */
export const MMAP_PARAM = 'mmap.enabled';

export interface IndexPlan extends Index {
  /** Whether the job chose the type or the metric itself. */
  readonly chosen: { readonly type: boolean; readonly metric: boolean };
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

/** The default index, unless that depends on the server, and the metrics that suit, the default first. */
const FAMILIES = {
  dense: { type: undefined, metrics: ['COSINE', 'IP', 'L2'] },
  binary: { type: 'BIN_FLAT', metrics: ['HAMMING', 'JACCARD'] },
  sparse: { type: 'SPARSE_INVERTED_INDEX', metrics: ['IP'] },
};
type Family = keyof typeof FAMILIES;

/** Servers before 2.5 have no defaults for these. */
function requiredParams(type: string): Record<string, string> {
  if (type === 'HNSW') {
    return { M: '16', efConstruction: '200' };
  }
  return /IVF|SCANN/.test(type) ? { nlist: '128' } : {};
}

function familyOfField({ kind }: MilvusField): Family {
  return kind === 'binary_vector' ? 'binary' : kind === 'sparse_float_vector' ? 'sparse' : 'dense';
}

function familyOfIndex(type: string): Family {
  return type.startsWith('BIN_') ? 'binary' : type.startsWith('SPARSE_') ? 'sparse' : 'dense';
}

function checkSuits(fields: readonly MilvusField[], { index, metric, indexes = {} }: TargetOptions): void {
  const all = fields.map((field) => field.name);
  const vectors = fields.filter((field) => isVector(field.kind));
  const names = vectors.map((field) => field.name);
  const unknown = Object.keys(indexes).find((name) => !all.includes(name));
  if (unknown !== undefined) {
    throw invalid(`target.indexes names "${unknown}", which is not a field${didYouMean(unknown, all)}`);
  }
  const bare = names.find((name) => indexes[name]?.type === NO_INDEX);
  if (bare !== undefined) {
    throw invalid(
      `the vector field "${bare}" cannot be loaded without an index`,
      'FLAT is the least there is',
    );
  }
  const families = vectors.map(familyOfField);
  if (metric && !families.some((family) => FAMILIES[family].metrics.includes(metric))) {
    const suited = new Set(families.flatMap((family) => FAMILIES[family].metrics));
    throw invalid(
      `the metric ${metric} suits none of the vector fields (${names.join(', ')})`,
      `use ${[...suited].join(' or ')}`,
    );
  }
  if (index?.type && index.type !== 'AUTOINDEX' && !families.includes(familyOfIndex(index.type))) {
    throw invalid(
      `the index ${index.type} suits none of the vector fields (${names.join(', ')})`,
      'choose one for each field under target.indexes',
    );
  }
}

function inheritParams(old: Index, server: Server, copier: SpecCopier | undefined): Params {
  if (old.type !== 'AUTOINDEX' || server.isZilliz || server.isLite) {
    return old.params;
  }
  const lost = Object.keys(old.params).filter((name) => name !== MMAP_PARAM || !server.altersIndexes);
  if (lost.length > 0) {
    copier?.notes.push(`AUTOINDEX on ${server.name} cannot keep ${lost.join(', ')} of the index ${old.name}`);
  }
  return Object.fromEntries(Object.entries(old.params).filter(([name]) => !lost.includes(name)));
}

function vectorIndex(
  field: MilvusField,
  options: TargetOptions,
  server: Server,
  old: Index | undefined,
  copier: SpecCopier | undefined,
): IndexPlan {
  const family = familyOfField(field);
  const defaults = FAMILIES[family];
  const own = options.indexes?.[field.name];
  const shared =
    own?.type === undefined && familyOfIndex(options.index?.type ?? '') === family
      ? options.index
      : undefined;
  const chosenType = own?.type ?? shared?.type;
  const chosenMetric = own?.metric ?? defaults.metrics.find((name) => name === options.metric);
  const isKnown = old?.type !== undefined && (server.vectorIndexes?.includes(old.type) ?? true);
  const type = chosenType ?? (isKnown ? old.type : undefined) ?? defaults.type ?? server.denseIndex;
  if (old?.type !== undefined && !isKnown && chosenType === undefined) {
    copier?.notes.push(`${server.name} has no ${old.type}, so "${field.name}" is indexed with ${type}`);
  }
  const oldMetric = old?.metric === 'BM25' && !field.isComputed ? undefined : old?.metric;
  return {
    name: old?.name ?? field.name,
    field: field.name,
    type,
    metric:
      chosenMetric ?? oldMetric ?? (field.isComputed && family === 'sparse' ? 'BM25' : defaults.metrics[0]),
    params: {
      ...(type === old?.type && server.indexDefaults ? {} : requiredParams(type)),
      // The parameters of one type mean nothing to another.
      ...(type === old?.type ? inheritParams(old, server, copier) : {}),
      ...shared?.params,
      ...own?.params,
    },
    flat: old?.flat,
    chosen: { type: chosenType !== undefined, metric: chosenMetric !== undefined },
  };
}

/** On a server with few scalar index types, the one that suits this field, if any. */
function scalarSubstitute({ kind }: MilvusField, known: readonly string[]): string | undefined {
  if (!isElement(kind) || (kind === 'bool' && !known.includes('INVERTED'))) {
    return undefined;
  }
  return known.find((type) => type === 'INVERTED' || type === (kind === 'varchar' ? 'Trie' : 'STL_SORT'));
}

function scalarIndexes(
  field: MilvusField,
  options: TargetOptions,
  { name: serverName, scalarIndexes: known }: Server,
  olds: readonly Index[],
  copier: SpecCopier | undefined,
): IndexPlan[] {
  const own = options.indexes?.[field.name];
  const spelled = (type: string): string | undefined =>
    known?.find((name) => name.toUpperCase() === type.toUpperCase());
  if (own) {
    const type = own.type && (spelled(own.type) ?? own.type);
    const index = { name: olds.at(0)?.name ?? field.name, field: field.name, type, params: own.params ?? {} };
    return type === NO_INDEX ? [] : [{ ...index, chosen: { type: type !== undefined, metric: false } }];
  }
  return olds.flatMap((old): IndexPlan[] => {
    const chosen = { type: false, metric: false };
    const substitute = known && scalarSubstitute(field, known);
    if (!known || (substitute && spelled(old.type ?? '') === substitute)) {
      return [{ ...old, type: substitute ?? old.type, chosen }];
    }
    const outcome = substitute ? `so it is ${substitute}` : 'so it is left out';
    copier?.notes.push(
      `${serverName} cannot build the index ${old.name} as ${old.type ?? 'it was'}, ${outcome}`,
    );
    return substitute ? [{ name: old.name, field: field.name, type: substitute, params: {}, chosen }] : [];
  });
}

/** The keys of the dynamic field that have an index, each as a JSON field. Such an index names its key as its field. */
function indexedKeys({ fields }: Collection, indexes: readonly Index[]): MilvusField[] {
  const names = new Set(indexes.map(({ field }) => field));
  fields.forEach(({ name }) => names.delete(name));
  return [...names].map((name) => ({ name, kind: 'json', nullable: true }));
}

export function planIndexes(
  collection: Collection,
  options: TargetOptions,
  server: Server,
  inherited: readonly Index[] = [],
  copier?: SpecCopier,
): IndexPlan[] {
  const oldKeys = copier ? indexedKeys(copier.from, inherited) : [];
  const keys = oldKeys.filter((key) => !collection.fields.some(({ name }) => name === key.name));
  if (!collection.isDynamic) {
    keys.forEach(({ name }) =>
      copier?.notes.push(`"${name}" is not indexed, since there is no dynamic field`),
    );
  }
  const fields = [...collection.fields, ...(collection.isDynamic ? keys : [])];
  checkSuits(fields, options);
  const indexes = fields.flatMap((field) => {
    const was = [...(copier?.from.fields ?? []), ...oldKeys].find(({ name }) => name === field.name);
    const sort = (of: MilvusField): string =>
      isVector(of.kind) ? familyOfField(of) : of.kind.replace(/\d+/, '');
    const all = inherited.filter((index) => index.field === field.name);
    const olds = was && sort(was) === sort(field) ? all : [];
    if (olds.length < all.length && !options.indexes?.[field.name]) {
      copier?.notes.push(`the index ${all[0].name} is not copied, since "${field.name}" has another type`);
    }
    return isVector(field.kind)
      ? vectorIndex(field, options, server, olds.at(0), copier)
      : scalarIndexes(field, options, server, olds, copier);
  });
  const renamed = indexes.filter(({ name, field }) => name !== field).map(({ name }) => name);
  const what = renamed.length > 0 && `the index names ${renamed.join(', ')}`;
  const keepsNames = copier?.keeps('index names', what);
  return keepsNames ? indexes : indexes.map((index) => ({ ...index, name: index.field }));
}
