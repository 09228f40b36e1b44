// Reads one snapshot of a source as batches for a model, epoch after epoch.
import { once } from 'node:events';
import { describeBadRow } from '../core/contracts/bad-rows.js';
import type { Inspectable } from '../core/contracts/job.js';
import type { RowAccess } from '../core/contracts/row-access.js';
import { asVecferryError, failed, invalid, VecferryError } from '../core/errors.js';
import { type Run, withRun } from '../engine/run.js';
import { copyRows } from '../storage/row-copy.js';
import { chooseColumns, type LoaderColumns, toImageBatch } from './batch.js';
import { type ImageBatch, type Loader, type LoaderOptions, type Settings, settingsOf } from './options.js';
import { epochOrder, rankRange } from './order.js';

const RETRY_FOR_MS = 300_000;

interface Table {
  readonly access: RowAccess;
  readonly ids: BigUint64Array;
  readonly blocks: readonly number[] | undefined;
  readonly columns: LoaderColumns;
  readonly signal: AbortSignal;
}

async function listIds(access: RowAccess): Promise<BigUint64Array> {
  const pieces: BigUint64Array[] = [];
  for await (const { ids } of access.list([])) {
    pieces.push(ids);
  }
  const all = new BigUint64Array(pieces.reduce((sum, { length }) => sum + length, 0));
  pieces.reduce((at, piece) => (all.set(piece, at), at + piece.length), 0);
  return all;
}

async function openTable(location: Inspectable, settings: Settings, run: Run): Promise<Table> {
  const end = 'source' in location ? location.source : location.previewer;
  const source = await run.open(end);
  const { signal } = run.context;
  if ('preview' in source) {
    throw invalid(`the loader cannot read ${end.display}`, 'sync it into a Lance table first');
  }
  const columns = chooseColumns(source.schema, settings, end.display);
  const copy = async (): Promise<RowAccess & { close(): Promise<void> }> => {
    const rows = await copyRows(source, columns.names, end.display, signal);
    return { ...rows, close: () => Promise.resolve(rows.close()) };
  };
  const access = source.rows ?? (await run.open({ open: copy }));
  return { access, ids: await listIds(access), blocks: await access.blocks?.(), columns, signal };
}

async function readBatch(table: Table, places: Uint32Array, settings: Settings): Promise<ImageBatch> {
  const { access, ids, columns, signal } = table;
  signal.throwIfAborted();
  const wanted = Array.from(places, (place) => ids[place]);
  const { batch, badRows } = await access.take(wanted, columns.names);
  // An image that could not be read has no bytes, and so counts as broken.
  const bad = [...badRows.values()].find(({ column }) => !columns.images.some(({ name }) => name === column));
  if (bad) {
    throw new VecferryError('stopped', describeBadRow(bad), { hint: bad.remedy });
  }
  return toImageBatch(batch, columns, settings, signal);
}

async function* readEpoch(table: Table, settings: Settings, epoch: number): AsyncGenerator<ImageBatch> {
  if (!Number.isSafeInteger(epoch) || epoch < 0) {
    throw invalid('an epoch must be a whole number, 0 or more');
  }
  const { batchSize, prefetch } = settings;
  const rows = table.ids.length;
  const order = epochOrder(rows, table.blocks, settings, epoch).subarray(...rankRange(rows, settings));
  const pending: Promise<ImageBatch>[] = [];
  try {
    for (let start = 0; start < order.length || pending.length > 0;) {
      for (; start < order.length && pending.length <= prefetch; start += batchSize) {
        pending.push(readBatch(table, order.subarray(start, start + batchSize), settings));
        // A failure is thrown when that batch is awaited.
        pending[pending.length - 1].catch(() => undefined);
      }
      yield await (pending.shift() as Promise<ImageBatch>);
    }
  } catch (error) {
    throw asVecferryError(table.signal.aborted ? table.signal.reason : error);
  } finally {
    await Promise.allSettled(pending);
  }
}

/** The run that holds the source open lasts until `close`. */
export function startLoader(location: Inspectable, options: LoaderOptions): Promise<Loader> {
  const settings = settingsOf(options);
  return new Promise((resolve, reject) => {
    const serve = async (run: Run): Promise<void> => {
      const table = await openTable(location, settings, run);
      const [start, end] = rankRange(table.ids.length, settings);
      resolve({
        rows: table.ids.length,
        length: Math.ceil((end - start) / settings.batchSize),
        batches: (epoch = 0) => readEpoch(table, settings, epoch),
        close: () => (run.abort(failed('the loader is closed')), ended),
      });
      if (!table.signal.aborted) {
        await once(table.signal, 'abort');
      }
    };
    const ended = withRun({ readOnly: true, retryForMs: RETRY_FOR_MS }, options, serve).catch(reject);
  });
}
