// `verify --repair`: a comparison, a sync that writes the rows which it found unequal, and a second comparison.
import type { Job } from '../core/contracts/job.js';
import { invalid } from '../core/errors.js';
import { secondsSince } from '../core/text/units.js';
import { DONE, Entries } from './ledger/entries.js';
import { Ledger } from './ledger/ledger.js';
import { setSoleEntry } from './ledger/row-entries.js';
import { withLease } from './state/run-lease.js';
import { syncWithLease } from './sync/sync.js';
import { runVerify, type VerifyOptions, type VerifyResult } from './verify/verify.js';

export async function runRepair(job: Job, options: VerifyOptions): Promise<VerifyResult> {
  if (options.limit !== undefined) {
    throw invalid('a repair must compare every row', 'leave out --limit or --repair');
  }
  const started = performance.now();
  using unequal = new Ledger();
  const entry = new Entries();
  return await withLease(job, 'repair', options, async (lease) => {
    const first = await runVerify(job, options, async (keys) => {
      keys.forEach((key) => unequal.put(setSoleEntry(entry, key), 0, DONE, false));
      await unequal.flushIfFull();
    });
    const { missing, extra, different, duplicate } = first.rows;
    const isWanted = missing + extra + different + duplicate > 0;
    if (isWanted) {
      await syncWithLease(
        job,
        { ...options, hasNoExtraRows: extra === 0 },
        lease,
        (key) => unequal.find(setSoleEntry(entry, key), 0).exists,
      );
    }
    const { written, deleted } = lease.rows;
    const last = written + deleted > 0 ? await runVerify(job, options) : first;
    const seconds = secondsSince(started);
    return { ...last, repaired: { found: first.rows, written, deleted }, seconds };
  });
}
