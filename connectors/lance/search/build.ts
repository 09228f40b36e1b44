// Builds a table's indexes after the commit of its rows, or brings them up to date.
import { formatCount, formatRows, messageOf, type RunContext, VecferryError } from 'vecferry/connector';
import { lanceReason } from '../errors.js';
import type { TableFolder } from '../folder.js';
import { binding, type NativeJob, type NativeTable } from '../native.js';
import {
  DISTANCES,
  FULL_TEXT,
  type LanceIndex,
  LANGUAGES,
  quoteColumn,
  rivalsOf,
  TOKENIZER_PARAMS,
} from './capabilities.js';
import { analyzerOf, type StoredIndex, storedIndexes } from './stored.js';

/** Lance searches rows outside an index exactly. Adding them compacts the table, so it waits until they are this share. */
const MOST_UNINDEXED = 0.1;

/** For each type: the binding's function, and the parameters that it takes after the metric, in order. */
const MAKERS: Readonly<Partial<Record<string, readonly [maker: string, ...params: string[]]>>> = {
  IVF_PQ: ['ivfPq', 'num_partitions', 'num_sub_vectors', 'num_bits'],
  IVF_FLAT: ['ivfFlat', 'num_partitions'],
  IVF_RQ: ['ivfRq', 'num_partitions', 'num_bits'],
  IVF_HNSW_SQ: ['hnswSq', 'num_partitions', 'max_iterations', 'sample_rate', 'm', 'ef_construction'],
  IVF_HNSW_PQ: [
    'hnswPq',
    'num_partitions',
    'num_sub_vectors',
    'max_iterations',
    'sample_rate',
    'm',
    'ef_construction',
  ],
  BTREE: ['btree'],
  BITMAP: ['bitmap'],
  LABEL_LIST: ['labelList'],
  FM: ['fm'],
  [FULL_TEXT]: ['fts', ...TOKENIZER_PARAMS],
};

export function describeIndex(index: LanceIndex): string {
  const { column, type, metric } = index;
  const [kind, detail] = type === FULL_TEXT ? ['full-text', analyzerOf(index)] : [type, metric];
  return `the ${kind} index of "${column}"${detail ? ` (${detail})` : ''}`;
}

/** Parameters count only when an index is built. */
export function isSameKind(a: LanceIndex, b: LanceIndex): boolean {
  return describeIndex(a) === describeIndex(b);
}

/** Product quantisation trains a code on each of these rows. Until then, Lance's index holds only the metric. */
export function tooFewRows({ column, type, params }: LanceIndex, rows: number): string | undefined {
  const needed = type.endsWith('PQ') ? 2 ** Number(params.num_bits ?? 8) : 0;
  return rows < needed
    ? `the index of "${column}" is not trained yet: ${type} needs ${formatRows(needed)} to train on, ` +
        `and there are ${formatCount(rows)}; searches are exact until a run finds enough`
    : undefined;
}

function nativeIndex({ type, metric, params }: LanceIndex): object {
  const [maker = '', ...names] = MAKERS[type] ?? [];
  const given = new Map(Object.entries(params));
  // Any other language makes the binding abort the process.
  if (!LANGUAGES.includes(given.get('language') ?? 'English')) {
    throw new Error(`Lance has no stemmer for ${params.language}`);
  }
  const values = names.map((name): unknown => {
    const text = given.get(name);
    return text === undefined || ['base_tokenizer', 'language'].includes(name) ? text : JSON.parse(text);
  });
  return binding().Index[maker](...(metric ? [DISTANCES[metric]] : []), ...values);
}

/** False, with a warning, if the vectors allow no training: too many are null or zero, or their distances overflow. */
async function tryTraining(
  what: string,
  train: () => Promise<unknown>,
  context: RunContext,
): Promise<boolean> {
  try {
    await train();
    return true;
  } catch (error) {
    if (!/cannot train|not enough rows|null partition ID/i.test(messageOf(error))) {
      throw error;
    }
    context.warn(
      `Lance cannot train ${what} on these vectors, so it searches them exactly: ${lanceReason(error)}`,
    );
    return false;
  }
}

async function untilDone(job: NativeJob, signal: AbortSignal): Promise<void> {
  const cancel = (): void => void job.cancel().catch(() => undefined);
  signal.addEventListener('abort', cancel);
  await job.wait().finally(() => signal.removeEventListener('abort', cancel));
}

/** Lance's own name, so that a `create_index` of the column replaces this one. */
function freeName({ column, type }: LanceIndex, taken: ReadonlySet<string>): string {
  return taken.has(`${column}_idx`) ? `${column}_${type.toLowerCase()}_idx` : `${column}_idx`;
}

/** An index is trained anew once most rows are not in it. */
function needsTraining(index: LanceIndex, { indexedRows, unindexedRows }: StoredIndex): boolean {
  return (
    unindexedRows > indexedRows && index.type in MAKERS && !tooFewRows(index, indexedRows + unindexedRows)
  );
}

export async function updateIndexes(
  folder: TableFolder,
  wanted: readonly LanceIndex[],
  context: RunContext,
): Promise<void> {
  if (wanted.length === 0) {
    return;
  }
  let opened: NativeTable | undefined;
  try {
    const native = await folder.openNative(await folder.storageOptions());
    opened = native;
    const stored = await storedIndexes(native);
    const names = new Set(stored.map(({ name }) => name));
    const spare = new Set(stored.filter((one) => !wanted.some((index) => isSameKind(one, index))));
    let isBehind = false;
    for (const index of wanted) {
      context.signal.throwIfAborted();
      const same = stored.find((one) => isSameKind(one, index));
      if (same && !needsTraining(index, same)) {
        isBehind ||= same.indexedRows > 0 && same.unindexedRows > MOST_UNINDEXED * same.indexedRows;
        continue;
      }
      const old = same ?? rivalsOf(index, [...spare]).at(0);
      const name = old?.name ?? freeName(index, names);
      spare.delete(old as StoredIndex);
      names.add(name);
      const create = (trains: boolean): Promise<void> =>
        folder.retry(async () => {
          const column = quoteColumn(index.column);
          const job = await native.createIndexAsync(nativeIndex(index), column, true, null, name, trains);
          await untilDone(job, context.signal);
        });
      context.info(`building ${describeIndex(index)}`);
      // An untrained index still holds the metric.
      if (!(await tryTraining(describeIndex(index), () => create(true), context)) && !same) {
        await create(false);
      }
    }
    // Optimizing also removes the versions older than a time. With the time 0 it removes none.
    if (isBehind) {
      await tryTraining('an index', () => folder.retry(() => native.optimize(0, false)), context);
    }
  } catch (error) {
    // To run again would add the rows of mode append a second time, so this is not a plain failure.
    const message = `the rows are in ${folder.display}, but an index is not built: ${lanceReason(error)}`;
    const hint =
      'a later run builds it, as does create_index in LanceDB; with no index, Lance searches by L2';
    throw new VecferryError('stopped', message, { hint });
  } finally {
    opened?.close();
  }
}
