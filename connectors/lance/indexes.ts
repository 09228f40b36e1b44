// Chooses the vector indexes that the job asks for, and builds them or brings them up to date.
import { DataType, type Field, type RecordBatch, Type } from '../../src/core/arrow.js';
import { columnNamed } from '../../src/core/columnar/batch.js';
import { isNull, itemStart } from '../../src/core/columnar/column.js';
import { floatFormatOf, listItemOf, typeName, typeOf } from '../../src/core/columnar/field.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import { invalid, VecferryError } from '../../src/core/errors.js';
import { didYouMean } from '../../src/core/text/suggest.js';
import { formatCount, formatRows } from '../../src/core/text/units.js';
import { lanceReason } from './errors.js';
import type { TableFolder } from './folder.js';
import { binding, type IndexStatistics, type NativeTable } from './native.js';
import type { IndexType, Metric, TargetOptions } from './options.js';

type Params = NonNullable<NonNullable<TargetOptions['index']>['params']>;

export interface IndexPlan {
  readonly column: string;
  readonly type: IndexType;
  readonly metric: Metric;
  readonly params: Params;
}

export interface StoredIndex extends IndexStatistics {
  readonly name: string;
  readonly column: string;
}

export const DISTANCES: Readonly<Record<Metric, string>> = {
  COSINE: 'cosine',
  L2: 'l2',
  IP: 'dot',
  HAMMING: 'hamming',
};
/** Product quantisation trains this many codes. */
const PQ_CODES = 256;

/** What a column is to Lance's search. */
export function vectorKindOf(field: Field): 'dense' | 'binary' | undefined {
  const item = typeOf(field).typeId === Type.FixedSizeList ? listItemOf(field) : undefined;
  const type = item && typeOf(item);
  if (DataType.isInt(type)) {
    return type.bitWidth === 8 && !type.isSigned ? 'binary' : undefined;
  }
  return DataType.isFloat(type) ? 'dense' : undefined;
}

function noVectorError(what: string, candidates: readonly Field[], sample: RecordBatch): VecferryError {
  const list = sample.schema.fields.find((field) => {
    const item = listItemOf(field);
    return item && floatFormatOf(item) && candidates.some(({ name }) => name === field.name);
  });
  const data = list && columnNamed(sample, list.name);
  const row = data && [...Array(data.length).keys()].find((at) => !isNull(data, at));
  const size = data && row !== undefined ? itemStart(data, row + 1) - itemStart(data, row) : 768;
  return invalid(
    `${what}: Lance indexes fixed-size lists of float16, float32, float64 or uint8`,
    list && `for a new table, set target.types: {${list.name}: "float32[${size}]"}`,
  );
}

function checkPlan({ column, type, metric, params }: IndexPlan, field: Field): void {
  const { listSize } = typeOf(field) as DataType & { listSize: number };
  const isBinary = vectorKindOf(field) === 'binary';
  const fault = [
    isBinary !== (metric === 'HAMMING') && `the metric ${metric} does not suit ${typeName(field)}`,
    isBinary && type !== 'IVF_FLAT' && `${typeName(field)} takes only IVF_FLAT`,
    type === 'IVF_RQ' && listSize % 8 !== 0 && 'IVF_RQ needs a dimension that 8 divides',
    params.num_sub_vectors && !type.endsWith('PQ') && `${type} has no num_sub_vectors`,
    listSize % (params.num_sub_vectors ?? 1) !== 0 &&
      `num_sub_vectors must divide the dimension, ${listSize}`,
    (params.m ?? params.ef_construction) && !type.includes('HNSW') && `${type} has no m or ef_construction`,
  ].find(Boolean);
  if (fault) {
    throw invalid(
      `column "${column}" cannot have this index: ${fault}`,
      'change it under target.index or target.indexes',
    );
  }
}

export function planIndexes(
  fields: readonly Field[],
  options: TargetOptions,
  sample: RecordBatch,
): IndexPlan[] {
  const { index, metric, indexes = {} } = options;
  const names = fields.map((field) => field.name);
  for (const name of Object.keys(indexes)) {
    const field = fields[names.indexOf(name)];
    if (!field) {
      throw invalid(`target.indexes names "${name}", which is not a column${didYouMean(name, names)}`);
    }
    if (!vectorKindOf(field)) {
      throw noVectorError(`column "${name}" is ${typeName(field)}`, [field], sample);
    }
  }
  const vectors = fields.filter(vectorKindOf);
  if ((index ?? metric) && vectors.length === 0) {
    throw noVectorError('there is no column to index', fields, sample);
  }
  const wantsBinary = metric === 'HAMMING' || vectors.every((field) => vectorKindOf(field) === 'binary');
  const suited = vectors.filter((field) => (vectorKindOf(field) === 'binary') === wantsBinary);
  return vectors.flatMap((field) => {
    const isShared = (index ?? metric) !== undefined && (suited.includes(field) || suited.length === 0);
    const own = Object.hasOwn(indexes, field.name) ? indexes[field.name] : undefined;
    const shared = isShared && own?.type === undefined ? index : undefined;
    if (!isShared && !own) {
      return [];
    }
    const isBinary = vectorKindOf(field) === 'binary';
    const plan: IndexPlan = {
      column: field.name,
      type: own?.type ?? shared?.type ?? (isBinary ? 'IVF_FLAT' : 'IVF_PQ'),
      metric: own?.metric ?? (isShared ? metric : undefined) ?? (isBinary ? 'HAMMING' : 'COSINE'),
      params: { ...shared?.params, ...own?.params },
    };
    checkPlan(plan, field);
    return plan;
  });
}

/** Says so when an index cannot be trained on this many vectors. */
export function tooFewRows({ column, type, params }: IndexPlan, rows: number): string | undefined {
  const needed = Math.max(type.endsWith('PQ') ? PQ_CODES : 1, params.num_partitions ?? 1);
  return rows < needed
    ? `column "${column}" gets no index yet: ${type} needs ${formatRows(needed)} to train on, ` +
        `and there are ${formatCount(rows)}; searches are exact until a run finds enough`
    : undefined;
}

export async function storedIndexes(native: NativeTable): Promise<StoredIndex[]> {
  const indexes: StoredIndex[] = [];
  for (const { name, columns } of await native.listIndices()) {
    // An index of a kind that this Lance does not know has no statistics.
    const statistics = await native.indexStats(name).catch(() => null);
    const column = columns[0].replace(/^`(.*)`$/s, '$1');
    indexes.push({ indexType: '', numIndexedRows: 0, numUnindexedRows: 0, ...statistics, name, column });
  }
  return indexes;
}

export function storedFor(
  { column }: Pick<IndexPlan, 'column'>,
  stored: readonly StoredIndex[],
): StoredIndex | undefined {
  return stored.find((index) => index.column === column && index.distanceType !== undefined);
}

export function isAsPlanned(
  { type, metric }: IndexPlan,
  stored: StoredIndex | undefined,
): stored is StoredIndex {
  return stored?.indexType === type && stored.distanceType === DISTANCES[metric];
}

function nativeIndex({ type, metric, params }: IndexPlan): object {
  const { Index } = binding();
  const { num_partitions: partitions, num_sub_vectors: parts, m, ef_construction: ef } = params;
  const makers = {
    IVF_PQ: () => Index.ivfPq(DISTANCES[metric], partitions, parts),
    IVF_FLAT: () => Index.ivfFlat(DISTANCES[metric], partitions),
    IVF_RQ: () => Index.ivfRq(DISTANCES[metric], partitions),
    IVF_HNSW_SQ: () => Index.hnswSq(DISTANCES[metric], partitions, undefined, undefined, m, ef),
    IVF_HNSW_PQ: () => Index.hnswPq(DISTANCES[metric], partitions, parts, undefined, undefined, m, ef),
  };
  return makers[type]();
}

async function build(
  native: NativeTable,
  plan: IndexPlan,
  name: string | undefined,
  context: RunContext,
): Promise<void> {
  const column = /^\w+$/.test(plan.column) ? plan.column : `\`${plan.column}\``;
  const shortage = tooFewRows(plan, await native.countRows(`\`${plan.column}\` IS NOT NULL`));
  if (shortage !== undefined) {
    context.warn(shortage);
    return;
  }
  context.info(`building the ${plan.type} index of column "${plan.column}"`);
  const job = await native.createIndexAsync(nativeIndex(plan), column, true, null, name);
  const cancel = (): void => void job.cancel().catch(() => undefined);
  context.signal.addEventListener('abort', cancel);
  await job.wait().finally(() => context.signal.removeEventListener('abort', cancel));
}

/** An index is trained anew once most rows are not in it. Until then, new rows are added to it. */
export async function updateIndexes(
  folder: TableFolder,
  plans: readonly IndexPlan[],
  context: RunContext,
): Promise<void> {
  if (plans.length === 0) {
    return;
  }
  try {
    const native = await folder.openNative(await folder.storageOptions());
    const indexes = await storedIndexes(native);
    let isBehind = false;
    for (const plan of plans) {
      context.signal.throwIfAborted();
      const stored = storedFor(plan, indexes);
      const name = stored?.name;
      if (isAsPlanned(plan, stored) && stored.numUnindexedRows <= stored.numIndexedRows) {
        isBehind ||= stored.numUnindexedRows > 0;
      } else {
        await folder.retry(() => build(native, plan, name, context));
      }
    }
    // Optimizing also removes the versions older than a time. With the time 0 it removes none.
    if (isBehind) {
      await folder.retry(() => native.optimize(0, false));
    }
    native.close();
  } catch (error) {
    // To run again would add the rows of mode append a second time, so this is not a plain failure.
    const message = `the rows are in ${folder.display}, but its index is not built: ${lanceReason(error)}`;
    const hint = 'searches are exact without it; a later run builds it, as does create_index in LanceDB';
    throw new VecferryError('stopped', message, { hint });
  }
}
