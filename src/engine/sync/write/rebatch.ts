import type { RecordBatch } from '../../../core/arrow.js';
import { batchBytes, concatBatches, sliceBatch } from '../../../core/columnar/batch.js';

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
export class Rebatcher {
  #held: RecordBatch[] = [];
  #heldShare = 0;

  constructor(private readonly limit: BatchLimit) {}

  *add(batch: RecordBatch): Generator<RecordBatch> {
    for (const piece of cut(batch, this.limit)) {
      const share = fullness(piece, this.limit);
      if (this.#heldShare + share > 1) {
        yield* this.release();
      }
      this.#held.push(piece);
      this.#heldShare += share;
      // Each held batch keeps its own buffers and objects alive, however few its rows.
      if (this.#heldShare >= 0.5 || this.#held.length >= 256) {
        yield* this.release();
      }
    }
  }

  /** What it holds, if anything. */
  release(): RecordBatch[] {
    const held = this.#held;
    this.#held = [];
    this.#heldShare = 0;
    return held.length > 0 ? [concatBatches(held[0].schema, held)] : [];
  }
}
