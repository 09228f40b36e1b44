// The workers read the source's splits themselves, and the run reads none of it.
import { Schema } from '../../core/arrow.js';
import { range } from '../../core/collections/range.js';
import { fieldsNamed, makeBatch } from '../../core/columnar/batch.js';
import type { Source } from '../../core/contracts/source.js';
import { batchFromIpc } from '../../formats/ipc.js';
import { Entries } from '../ledger/entries.js';
import { checkRowCount, type Cursor, type PlacedBatch, placedSplits } from '../read.js';
import type { Tracing } from '../steps/precomputed.js';
import type { Precomputed } from '../steps/precomputed.js';
import { type Part, passageIn } from './part.js';
import type { Spread } from './placement.js';
import type { Ticket } from './task-handle.js';

/** A summary is about as large as a split, so a task that gives one takes more splits, as far as there are many. */
const [SPLITS_A_STEP_UP, MOST_SPLITS] = [8, 16];

interface Group {
  readonly first: number;
  readonly splits: Parameters<Source['read']>[0][];
}

async function* groupsOf(source: Source, from: Cursor | undefined, isSummed: boolean): AsyncGenerator<Group> {
  let group: Group | undefined;
  for await (const [split, place] of placedSplits(source, from)) {
    group ??= { first: place.split, splits: [] };
    const size = isSummed ? Math.min(MOST_SPLITS, Math.ceil((group.first + 1) / SPLITS_A_STEP_UP)) : 1;
    if (group.splits.push(split) === size) {
      yield group;
      group = undefined;
    }
  }
  yield* group ? [group] : [];
}

/** In place of the source's batch stands as much of it as the engine needs. */
function workedOf(
  part: Part,
  { schemas, end }: Spread,
  tracing: Tracing | undefined,
): Omit<PlacedBatch, 'cursor'> & Precomputed {
  const { trace, origins, summary } = part.blobs;
  const passage = passageIn(part, schemas);
  const { stages } = passage;
  if (end === 0 && stages.length > 0) {
    return stages[0];
  }
  const schema = new Schema(fieldsNamed(schemas[0], tracing?.columns ?? []));
  const rows = range(part.rows);
  return {
    batch: trace ? batchFromIpc(trace, schema) : makeBatch(schema, part.rows, []),
    badRows: new Map(part.unread),
    origins: origins && Entries.decode(origins as Buffer),
    ahead: stages.length > 0 ? { rows, passage } : undefined,
    summary,
  };
}

/** Throws Blind when a worker cannot read this snapshot. */
export async function* readByWorkers(
  source: Source,
  spread: Spread,
  from: Cursor | undefined,
  tracing: Tracing | undefined,
): AsyncGenerator<PlacedBatch & Precomputed> {
  const { crew, request } = spread;
  const out: { readonly first: number; readonly ticket: Ticket }[] = [];
  let position = from?.position ?? 0;
  async function* next(): AsyncGenerator<PlacedBatch & Precomputed> {
    const [{ first, ticket }] = out;
    for await (const part of crew.partsOf(ticket)) {
      if (part.cursor && part.rows > 0) {
        const cursor = {
          ...part.cursor,
          split: first + part.cursor.split,
          position: (position += part.rows),
        };
        yield { ...workedOf(part, spread, tracing), cursor };
      }
    }
    out.shift();
  }
  try {
    for await (const { first, splits } of groupsOf(source, from, request !== undefined)) {
      const inside = first === from?.split ? { ...from, split: 0, position: 0 } : undefined;
      out.push({ first, ticket: crew.submit({ splits, from: inside, tracing }, request?.()) });
      while (out.length >= crew.window) {
        yield* next();
      }
    }
    while (out.length > 0) {
      yield* next();
    }
    checkRowCount(source, position);
  } finally {
    crew.withdraw(out.map(({ ticket }) => ticket));
  }
}
