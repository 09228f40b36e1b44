// Counts what a sync would write and delete, by a pass that sends nothing.
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Changes } from '../../core/contracts/changes.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { RunOptions } from '../events.js';
import { DONE } from '../ledger/entries.js';
import { Ledger } from '../ledger/ledger.js';
import { rowEntries } from '../ledger/row-entries.js';
import { convertRows, type Prepared, SAMPLE_ROWS } from '../prepare.js';
import { sliceChecked } from '../read.js';
import { checkKeys } from '../row-key.js';
import { ChangeDetector } from './change-detector.js';
import { Deletions } from './deletions.js';
import { Feed, NeedsScan } from './feed.js';
import type { Removal } from './guards.js';
import { LookUp } from './look-up.js';
import type { Parts } from './parts.js';
import { Pass, type PassSettings } from './pass.js';
import { checkCount } from './route.js';

export interface Preview {
  readonly read: number;
  readonly written: number;
  readonly deleted: number;
  readonly removal?: Removal;
}

/** Gets each batch that has bad rows, and how many rows came before it. */
export type OnBadRows = (checked: CheckedBatch, position: number) => void;

/** Changes the memory's ledger. Undefined when the changes do not square with it, and a scan must tell. */
export async function preview(
  parts: Pick<Parts, 'prepared' | 'shape' | 'memory'>,
  route: Changes | 'scan',
  { signal }: RunContext,
  { limit, onProgress }: RunOptions,
  onBadRows: OnBadRows,
): Promise<Preview | undefined> {
  const { prepared, shape, memory } = parts;
  const [lookUp, deletions] = [new LookUp(parts, signal), new Deletions(parts)];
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
    // A stand-in for an embedding equals no stored row.
    lookUp: steps.costly.length === 0 ? lookUp.ask : undefined,
    onBadRows,
    onOrigins: ignore,
  } as const;
  const onTaken = async (rows: number): Promise<void> => {
    onProgress?.({ phase: 'looking for changes', rows: (read += rows), total, bytes: 0 });
    await ledger.flushIfFull();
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
    if (deletes) {
      await deletions.sort(pass.gone.rows, ledger, signal);
    }
    const removal = await deletions.removal(ledger.counts.rows - pass.gone.rows.length);
    return { read: steps.queries.rowsRead ?? read, written, deleted: removal.removed, removal };
  } catch (error) {
    if (error instanceof NeedsScan) {
      return undefined;
    }
    throw error;
  } finally {
    (feed ?? pass.gone).close();
    deletions.close();
    lookUp.reset();
  }
}

/** Checks the first rows as a sync would, for a plan that reads no more. */
export async function previewSample(prepared: Prepared, onBadRows: OnBadRows): Promise<void> {
  const { steps, plan, key, allowsNullKey } = prepared;
  const seen = new Ledger();
  const sieve = new ChangeDetector({ ledger: seen, pending: DONE });
  let position = 0;
  for await (const given of steps.sample()) {
    const part = sliceChecked(given, 0, Math.min(given.batch.numRows, SAMPLE_ROWS - position));
    const converted = await convertRows(part, plan);
    if (key) {
      const isUsable = checkKeys(converted, key, allowsNullKey);
      sieve.byKey(converted, { columns: key, isUsable }, rowEntries(converted.batch, key, false));
    }
    onBadRows({ batch: part.batch, badRows: converted.badRows }, position);
    position += part.batch.numRows;
    if (position === SAMPLE_ROWS) {
      break;
    }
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
