// Counts what a sync would write and delete, by a pass that sends nothing.
import type { Changes } from '../../core/changes.js';
import type { RunContext } from '../../core/context.js';
import type { RunOptions } from '../events.js';
import type { Prepared } from '../prepare.js';
import { Feed, NeedsScan } from './feed.js';
import type { Parts } from './parts.js';
import { Pass, type PassSettings } from './pass.js';
import { checkCount } from './route.js';

export interface Preview {
  readonly read: number;
  readonly written: number;
  readonly deleted: number;
}

/** Changes the memory's ledger. Undefined when the changes do not square with it, and a scan must tell. */
export async function preview(
  { prepared, shape, memory }: Pick<Parts, 'prepared' | 'shape' | 'memory'>,
  route: Changes | 'scan',
  { signal }: RunContext,
  { limit, onProgress }: RunOptions,
): Promise<Preview | undefined> {
  const { steps, mode, total = Infinity } = prepared;
  const { ledger } = await memory.kept();
  let [read, written] = [0, 0];
  const ignore = (): void => undefined;
  const add: PassSettings['outbox']['add'] = (batch) => Promise.resolve(void (written += batch.numRows));
  const settings = {
    prepared,
    shape,
    ledger,
    style: 'staged',
    hashes: true,
    effort: 'estimate',
    outbox: { add, note: ignore },
    onBadRows: ignore,
    onOrigins: ignore,
  } as const;
  const onTaken = async (rows: number): Promise<void> => {
    onProgress?.({ phase: 'looking for changes', rows: (read += rows), total, bytes: 0 });
    await (ledger.isFull ? ledger.flush() : undefined);
  };
  const feed = route === 'scan' ? undefined : new Feed(settings, route);
  const pass = feed?.pass ?? new Pass(settings);
  try {
    if (feed) {
      await feed.run(signal, onTaken);
      checkCount(pass, memory.record);
    } else {
      for await (const given of steps.read({ limit })) {
        await pass.take(given);
        await onTaken(given.batch.numRows);
      }
      await pass.sweep(signal);
    }
    const deletes = mode === 'sync' && limit === undefined && !pass.sieve.hasKeylessRow;
    return { read: steps.queries.rowsRead ?? read, written, deleted: deletes ? pass.gone.rows.length : 0 };
  } catch (error) {
    if (error instanceof NeedsScan) {
      return undefined;
    }
    throw error;
  } finally {
    (feed ?? pass.gone).close();
  }
}

/** For a run that no ledger spares any row: takes the source through the steps, so that costly ones count their work. */
export async function previewAll(
  { steps, total = Infinity }: Prepared,
  options: RunOptions,
): Promise<Preview> {
  let [read, written] = [0, 0];
  for await (const given of steps.read({ limit: options.limit })) {
    for (const { batch, badRows } of (await steps.apply(given, 'estimate')).parts) {
      written += batch.numRows - badRows.size;
    }
    options.onProgress?.({ phase: 'estimating', rows: (read += given.batch.numRows), total, bytes: 0 });
  }
  return { read: steps.queries.rowsRead ?? read, written, deleted: 0 };
}
