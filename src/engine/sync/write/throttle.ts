import { setTimeout as sleep } from 'node:timers/promises';
import type { RecordBatch } from '../../../core/arrow.js';
import { batchBytes } from '../../../core/columnar/batch.js';
import type { WriteLimits } from '../../../core/contracts/job.js';
import type { Rate } from '../../../core/text/units.js';
import type { BatchLimit } from './rebatch.js';

/** Narrow rows would otherwise make requests of a million keys, which servers and look-ups handle badly. */
const MAX_BATCH_ROWS = 16_384;

/** Under a rate, a request holds a quarter of a second's worth, so that the load is even. */
export function batchLimitOf({ batchBytes: bytes, maxRate }: WriteLimits): BatchLimit {
  const limit = { bytes, rows: MAX_BATCH_ROWS };
  if (maxRate) {
    limit[maxRate.unit] = Math.min(limit[maxRate.unit], Math.ceil(maxRate.perSecond / 4));
  }
  return limit;
}

/** Returns a function that waits until a batch may be sent. Idle time earns no burst. */
export function createThrottle(
  rate: Rate | undefined,
  signal: AbortSignal,
): (batch: RecordBatch) => Promise<void> {
  let paidUntil = 0;
  return async (batch) => {
    if (!rate) {
      return;
    }
    const now = performance.now();
    const sendAt = Math.max(paidUntil, now);
    paidUntil = sendAt + (1000 * (rate.unit === 'rows' ? batch.numRows : batchBytes(batch))) / rate.perSecond;
    if (sendAt > now) {
      await sleep(sendAt - now, undefined, { signal });
    }
  };
}
