// Chooses an index for each vector field.
import { invalid } from '../../src/core/errors.js';
import { didYouMean } from '../../src/core/suggest.js';
import type { Collection, MilvusField } from './collection.js';
import { isVector } from './field-type.js';
import type { TargetOptions } from './options.js';
import type { Server } from './server.js';

export interface IndexPlan {
  readonly field: string;
  readonly type: string;
  readonly metric: string;
  readonly params: Readonly<Record<string, string>>;
  /** Whether the job chose the type or the metric itself. */
  readonly chosen: { readonly type: boolean; readonly metric: boolean };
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

function checkSuits(vectors: readonly MilvusField[], { index, metric, indexes = {} }: TargetOptions): void {
  const names = vectors.map((field) => field.name);
  const unknown = Object.keys(indexes).find((name) => !names.includes(name));
  if (unknown !== undefined) {
    throw invalid(
      `target.indexes names "${unknown}", which is not a vector field${didYouMean(unknown, names)}`,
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

export function planIndexes(collection: Collection, options: TargetOptions, server: Server): IndexPlan[] {
  const vectors = collection.fields.filter((field) => isVector(field.kind));
  checkSuits(vectors, options);
  return vectors.map((field) => {
    const family = familyOfField(field);
    const defaults = FAMILIES[family];
    const own = options.indexes?.[field.name];
    const shared =
      own?.type === undefined && familyOfIndex(options.index?.type ?? '') === family
        ? options.index
        : undefined;
    const type = own?.type ?? shared?.type;
    const metric = own?.metric ?? defaults.metrics.find((name) => name === options.metric);
    return {
      field: field.name,
      type: type ?? defaults.type ?? server.denseIndex,
      metric: metric ?? (field.isComputed && family === 'sparse' ? 'BM25' : defaults.metrics[0]),
      params: { ...requiredParams(type ?? ''), ...shared?.params, ...own?.params },
      chosen: { type: type !== undefined, metric: metric !== undefined },
    };
  });
}
