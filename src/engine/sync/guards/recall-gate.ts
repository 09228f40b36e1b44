// `min_recall` in a sync. The exact search goes through the rows that the target holds or has staged, so the source
// is not read again, no embedding is made twice, and a resumed run needs nothing from the run before.
import type { RunContext } from '../../../core/contracts/context.js';
import type { Job } from '../../../core/contracts/job.js';
import type { Writer } from '../../../core/contracts/target.js';
import { invalid, VecferryError } from '../../../core/errors.js';
import type { RunOptions } from '../../events.js';
import { prepare, type Prepared } from '../../prepare.js';
import { withRun } from '../../run.js';
import { readRecord } from '../../state/record.js';
import type { RunLease } from '../../state/run-lease.js';
import { type ColumnRecall, shortfallOf } from '../../verify/min-recall.js';
import { measureStored } from '../../verify/recall.js';

function stopIfLow(recalls: readonly ColumnRecall[], outcome: string): void {
  const shortfall = shortfallOf(recalls);
  if (shortfall) {
    throw new VecferryError('stopped', `${shortfall.message}; ${outcome}`, { hint: shortfall.hint });
  }
}

/** For mode `replace`: returns the check to make before the switch-over. Throws at once if the writer allows none. */
export function stagedGate(
  minRecall: number,
  prepared: Prepared,
  writer: Writer,
  context: RunContext,
): () => Promise<ColumnRecall[]> {
  const { display } = prepared.target;
  const search = writer.searchStaged?.bind(writer);
  const read = writer.readStaged?.bind(writer);
  if (!search || !read) {
    throw invalid(
      `${display} cannot search rows before they replace the old ones, which min_recall needs in mode replace`,
      'use --mode mirror, which is checked after the run, or leave out min_recall and run verify --min-recall',
    );
  }
  return async () => {
    context.info('measuring the recall of the staged rows');
    const recalls = await measureStored(prepared, await search(), read, minRecall, context.signal);
    stopIfLow(recalls, `${display} is left as it was`);
    return recalls;
  };
}

/**
 * For the other modes, after the commit. A run that changed no row measures too, since an index may have changed. The
 * target is opened anew, with its new indexes.
 */
export async function checkAfterRun(
  job: Job,
  { folder }: RunLease,
  { signal, onMessage }: RunOptions,
): Promise<ColumnRecall[]> {
  const { minRecall = 0 } = job;
  const record = await readRecord(folder, () => undefined);
  onMessage?.({ level: 'info', text: `measuring the recall of ${job.target.display}` });
  const recalls = await withRun({ readOnly: true, retryForMs: job.retryForMs }, { signal }, async (run) => {
    const prepared = await prepare(job, run, { command: 'verify', folder, record });
    const { plan } = prepared.target;
    const searches = (await plan.searches?.()) ?? [];
    return measureStored(prepared, searches, () => plan.readBack(), minRecall, run.context.signal);
  });
  stopIfLow(recalls, `the rows are in ${job.target.display}`);
  return recalls;
}
