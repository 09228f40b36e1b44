import type { RecordBatch } from '../core/arrow.js';
import { batchBytes, concatBatches, sliceBatch } from '../core/batch.js';

export interface BatchLimit {
  readonly bytes: number;
  readonly rows: number;
}

/** The share of the limit that a batch takes. */
function fullness(batch: RecordBatch, limit: BatchLimit): number {
  return Math.max(batchBytes(batch) / limit.bytes, batch.numRows / limit.rows);
}

function* cut(batch: RecordBatch, limit: BatchLimit): Generator<RecordBatch> {
  const pieces = Math.min(Math.ceil(fullness(batch, limit)), batch.numRows);
  if (pieces === 1) {
    yield batch;
    return;
  }
  const boundary = (piece: number): number => Math.floor((piece * batch.numRows) / pieces);
  for (let piece = 0; piece < pieces; piece++) {
    yield* cut(sliceBatch(batch, boundary(piece), boundary(piece + 1)), limit);
  }
}

/**
 * Gives batches within a limit, in order. Large ones are sliced, which copies nothing; small ones are
 * joined, so that a table of tiny fragments does not cost a request for each.
 */
export async function* rebatch(
  batches: AsyncIterable<RecordBatch>,
  limit: BatchLimit,
): AsyncGenerator<RecordBatch> {
  let held: RecordBatch[] = [];
  let heldShare = 0;
  const release = (): RecordBatch => {
    const joined = concatBatches(held[0].schema, held);
    held = [];
    heldShare = 0;
    return joined;
  };
  for await (const batch of batches) {
    for (const piece of cut(batch, limit)) {
      const share = fullness(piece, limit);
      if (held.length > 0 && heldShare + share > 1) {
        yield release();
      }
      held.push(piece);
      heldShare += share;
      // Each held batch keeps its own buffers and objects alive, however few its rows.
      if (heldShare >= 0.5 || held.length >= 256) {
        yield release();
      }
    }
  }
  if (held.length > 0) {
    yield release();
  }
}
