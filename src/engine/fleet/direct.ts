// Direct reading: the workers read the source's splits themselves, and the run only collects their parts.
import { Schema } from '../../core/arrow.js';
import { range } from '../../core/collections/range.js';
import { fieldsNamed, makeBatch } from '../../core/columnar/batch.js';
import type { JsonValue } from '../../core/contracts/json.js';
import type { Source } from '../../core/contracts/source.js';
import { batchFromIpc } from '../../formats/ipc.js';
import { Entries } from '../ledger/entries.js';
import { checkRowCount, type Cursor, type PlacedBatch, placedSplits } from '../read.js';
import type { Precomputed, Tracing } from '../steps/precomputed.js';
import { outputsIn, type Part } from './part.js';
import type { Placement } from './placement.js';
import type { TaskHandle } from './task-handle.js';

/** A summary is about as large as a split, so a task that gives one takes a further split for every 8 before it. */
const SPLITS_PER_INCREASE = 8;
const MOST_SPLITS_PER_TASK = 16;

/** The splits of each task, with the index of the first. */
async function* taskSplits(
  source: Source,
  from: Cursor | undefined,
  givesSummary: boolean,
): AsyncGenerator<{ readonly first: number; readonly splits: JsonValue[] }> {
  let first = 0;
  let splits: JsonValue[] = [];
  for await (const [split, place] of placedSplits(source, from)) {
    first = place.split - splits.length;
    splits.push(split);
    const size = Math.min(MOST_SPLITS_PER_TASK, Math.ceil((first + 1) / SPLITS_PER_INCREASE));
    if (!givesSummary || splits.length === size) {
      yield { first, splits };
      splits = [];
    }
  }
  yield* splits.length > 0 ? [{ first, splits }] : [];
}

/** A part in place of the source's batch. After steps, the batch has only the columns that the ledger needs. */
function batchOf(
  part: Part,
  { schemas, end }: Placement,
  tracing: Tracing | undefined,
): Omit<PlacedBatch, 'cursor'> & Precomputed {
  const { trace, origins, summary } = part.blobs;
  const outputs = outputsIn(part, schemas);
  const { stages } = outputs;
  if (end === 0 && stages.length > 0) {
    return stages[0];
  }
  const schema = new Schema(fieldsNamed(schemas[0], tracing?.columns ?? []));
  return {
    batch: trace ? batchFromIpc(trace, schema) : makeBatch(schema, part.rows, []),
    badRows: new Map(part.unread),
    origins: origins && Entries.decode(origins as Buffer),
    ahead: stages.length > 0 ? { rows: range(part.rows), outputs } : undefined,
    summary,
  };
}

/** Yields the source's batches in order. Throws SourceUnreadable when a worker cannot read this snapshot. */
export async function* readByWorkers(
  source: Source,
  placement: Placement,
  from: Cursor | undefined,
  tracing: Tracing | undefined,
): AsyncGenerator<PlacedBatch & Precomputed> {
  const { group, request } = placement;
  const pending: { readonly first: number; readonly handle: TaskHandle }[] = [];
  let position = from?.position ?? 0;
  async function* collectOldest(): AsyncGenerator<PlacedBatch & Precomputed> {
    const [{ first, handle }] = pending;
    for await (const part of group.partsOf(handle)) {
      if (part.cursor && part.rows > 0) {
        position += part.rows;
        const cursor = { ...part.cursor, split: first + part.cursor.split, position };
        yield { ...batchOf(part, placement, tracing), cursor };
      }
    }
    pending.shift();
  }
  try {
    for await (const { first, splits } of taskSplits(source, from, request !== undefined)) {
      const inside = first === from?.split ? { ...from, split: 0, position: 0 } : undefined;
      pending.push({ first, handle: group.submit({ splits, from: inside, tracing }, request?.()) });
      while (pending.length >= group.window) {
        yield* collectOldest();
      }
    }
    while (pending.length > 0) {
      yield* collectOldest();
    }
    checkRowCount(source, position);
  } finally {
    group.withdraw(pending.map(({ handle }) => handle));
  }
}
