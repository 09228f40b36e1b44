// Counts what a sync would write and delete, by a pass that sends nothing.
import type { RecordBatch } from '../../core/arrow.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Changes } from '../../core/contracts/changes.js';
import type { RunOptions } from '../events.js';
import { DONE } from '../ledger/entries.js';
import { Ledger } from '../ledger/ledger.js';
import { rowEntries } from '../ledger/row-entries.js';
import { convertRows, type OpenInput, type OpenTarget, SAMPLE_ROWS } from '../prepare.js';
import { sliceChecked } from '../read.js';
import { checkKeys } from '../row-key.js';
import type { Steps } from '../steps/steps.js';
import type { Removal } from './guards/delete-guard.js';
import type { JobState } from './job-state/job-state.js';
import { ChangeDetector } from './pass/change-detector.js';
import { Feed, NeedsScan } from './pass/feed.js';
import { LookUp } from './pass/look-up.js';
import { Pass, type PassSettings } from './pass/pass.js';
import { Deletions } from './write/deletions.js';

export interface Preview {
  readonly read: number;
  readonly written: number;
  readonly removal?: Removal;
}

/** Gets each batch that has bad rows, and how many rows came before it. */
export type OnBadRows = (checked: CheckedBatch, position: number) => void;

/** It changes the ledger in memory. Undefined when the changes do not agree with the ledger, and a scan must tell. */
export async function preview(
  input: OpenInput,
  target: OpenTarget,
  state: JobState,
  route: Changes | 'scan',
  { limit, onProgress, signal }: RunOptions & { readonly signal: AbortSignal },
  onBadRows: OnBadRows,
): Promise<Preview | undefined> {
  const { steps, total = Infinity } = input;
  const { ledger } = await state.ledger();
  let read = 0;
  let written = 0;
  const ignore = (): void => undefined;
  const settings: PassSettings = {
    input,
    target,
    shape: state.shape,
    ledger,
    style: 'staged',
    hashes: true,
    effort: 'estimate',
    queue: { add: (batch: RecordBatch) => Promise.resolve(void (written += batch.numRows)), note: ignore },
    // An estimate has placeholders for embeddings, which equal no stored row.
    lookUp: steps.costly.length === 0 ? LookUp.open(target, state.marks, signal) : undefined,
    onBadRows,
    onOrigins: ignore,
  };
  const onTaken = async (rows: number): Promise<void> => {
    onProgress?.({ phase: 'looking for changes', rows: (read += rows), total, bytes: 0 });
    await ledger.flushIfFull();
  };
  using feed = route === 'scan' ? undefined : new Feed(settings, route);
  using pass = feed?.pass ?? new Pass(settings);
  using deletions = new Deletions(target, state);
  try {
    if (feed) {
      await feed.run(signal, onTaken);
      feed.checkCount(state.record);
    } else {
      for await (const given of steps.read({ limit })) {
        await pass.take(given);
        await onTaken(given.batch.numRows);
      }
      await pass.sweep(signal);
    }
    if (target.mode === 'sync' && limit === undefined && !pass.hasKeylessRow) {
      await deletions.classify(pass.gone.rows, ledger, signal);
    }
    const removal = await deletions.removal(ledger.counts.rows - pass.gone.rows.length);
    return { read: steps.queries.rowsRead ?? read, written, removal };
  } catch (error) {
    if (error instanceof NeedsScan) {
      return undefined;
    }
    throw error;
  }
}

/** Checks the first rows as a sync would, for a plan that reads no more. */
export async function previewSample(steps: Steps, target: OpenTarget, onBadRows: OnBadRows): Promise<void> {
  const { plan, key, allowsNullKey } = target;
  const detector = new ChangeDetector({ ledger: new Ledger(), pending: DONE });
  let position = 0;
  for await (const given of steps.sample()) {
    const part = sliceChecked(given, 0, Math.min(given.batch.numRows, SAMPLE_ROWS - position));
    const converted = await convertRows(part, plan);
    if (key) {
      const isUsable = checkKeys(converted, key, allowsNullKey);
      detector.byKey(converted, { columns: key, isUsable }, rowEntries(converted.batch, key, false));
    }
    onBadRows({ batch: part.batch, badRows: converted.badRows }, position);
    position += part.batch.numRows;
    if (position === SAMPLE_ROWS) {
      break;
    }
  }
}

/** For a run that will write every row: takes the source through the steps, so that costly ones count their work. */
export async function previewAll(
  { steps, total = Infinity }: OpenInput,
  options: RunOptions,
): Promise<Preview> {
  let read = 0;
  let written = 0;
  for await (const given of steps.read({ limit: options.limit })) {
    for (const { batch, badRows } of (await steps.apply(given, 'estimate')).parts) {
      written += batch.numRows - badRows.size;
    }
    options.onProgress?.({ phase: 'estimating', rows: (read += given.batch.numRows), total, bytes: 0 });
  }
  return { read: steps.queries.rowsRead ?? read, written };
}
