// Finds which stored rows a query would give, before any is read. It reads the timestamps, the deletes, and the keys
// of the segments that have deletes: a small part of a collection, for an exact count and an early check of its files.
import type { Store } from 'vecferry/connector';
import { forEachLimited, formatCount, formatRows, indexesWhere, isNull, numbersOf } from 'vecferry/connector';
import { type MilvusField, primaryOf } from '../milvus/schema/collection.js';
import { openBinlog, rangeReader } from './binlog.js';
import { SegmentChunk, TIMESTAMP } from './chunk.js';
import { DeleteSet } from './delete-set.js';
import { type KeyKind, readDeletes } from './delta-log.js';
import {
  type ChunkFiles,
  chunksOf,
  compareIds,
  EVERY_PARTITION,
  mismatch,
  type Segment,
  type StoredCollection,
} from './segment.js';

const BATCH_ROWS = 65_536;

/** The rows of one chunk. */
export interface SurveyedChunk {
  readonly segment: Segment;
  readonly files: ChunkFiles;
  readonly storedRows: number;
  readonly visibleRows: number;
  /** A bit for each stored row, set if it is deleted, expired or too late. Undefined when none is. */
  readonly hidden: Uint8Array | undefined;
  /** All its rows have one timestamp, as those of an import do. */
  readonly mayBeImported: boolean;
}

interface Scope {
  readonly store: Store;
  readonly stored: StoredCollection;
  /** The fields that will be read. */
  readonly fields: readonly MilvusField[];
  readonly signal: AbortSignal;
}

export function isHidden(hidden: Uint8Array, row: number): boolean {
  return (hidden[row >> 3] & (1 << (row & 7))) !== 0;
}

async function deletesOf({ store, stored, signal }: Scope, segments: readonly Segment[]): Promise<DeleteSet> {
  const deletes = new DeleteSet();
  const kind = primaryOf(stored.spec.collection).kind as KeyKind;
  const files = segments.flatMap(({ deltaLogs }) => deltaLogs);
  await forEachLimited(files, async (file) => {
    for await (const some of readDeletes(await openBinlog(rangeReader(store, file)), kind)) {
      signal.throwIfAborted();
      deletes.add(some, stored.until);
    }
  });
  return deletes;
}

async function findHidden(
  { stored, signal }: Scope,
  chunk: SegmentChunk,
  deletes: readonly DeleteSet[],
): Promise<Pick<SurveyedChunk, 'hidden' | 'visibleRows' | 'mayBeImported'>> {
  const { since, until, expires } = stored;
  const takeKeys = deletes.length > 0 ? await chunk.read(primaryOf(stored.spec.collection)) : undefined;
  const takeTimes = await chunk.read(TIMESTAMP);
  const takeEnds = expires && (await chunk.read(expires.field));
  let firstTime: bigint | undefined;
  let hasOneTime = true;
  let hidden: Uint8Array | undefined;
  let visibleRows = chunk.rows;
  for (let start = 0; start < chunk.rows; start += BATCH_ROWS) {
    signal.throwIfAborted();
    const rows = Math.min(BATCH_ROWS, chunk.rows - start);
    const hide = (row: number): void => {
      hidden ??= new Uint8Array(Math.ceil(chunk.rows / 8));
      visibleRows -= Number(!isHidden(hidden, start + row));
      hidden[(start + row) >> 3] |= 1 << ((start + row) & 7);
    };
    const [times, keys, ends] = await Promise.all([takeTimes(rows), takeKeys?.(rows), takeEnds?.(rows)]);
    const written = numbersOf<bigint>(times);
    firstTime ??= written[0];
    for (let row = 0; row < rows; row++) {
      hasOneTime &&= written[row] === firstTime;
      if ((until !== undefined && written[row] > until) || (since !== undefined && written[row] < since)) {
        hide(row);
      }
    }
    if (expires && ends) {
      const endTimes = numbersOf<bigint>(ends);
      indexesWhere(rows, (row) => !isNull(ends, row) && endTimes[row] <= expires.now).forEach((row) =>
        hide(row),
      );
    }
    deletes.forEach((set) => keys && set.forEachDeleted(keys, times, hide));
  }
  const isTooLate = until !== undefined && firstTime !== undefined && firstTime > until;
  return { hidden, visibleRows, mayBeImported: hasOneTime && !isTooLate };
}

/** `shared` are the deletes of the L0 segments that apply to it. */
async function surveySegment(
  scope: Scope,
  segment: Segment,
  shared: readonly DeleteSet[],
): Promise<SurveyedChunk[]> {
  const { store, stored, fields } = scope;
  const deletes = [...shared, await deletesOf(scope, [segment])].filter(({ size }) => size > 0);
  const chunks: SurveyedChunk[] = [];
  let rows = 0;
  await forEachLimited(chunksOf(segment), async (files, index) => {
    const chunk = await SegmentChunk.open(store, stored, segment, files);
    rows += chunk.rows;
    if (rows <= segment.rows) {
      await Promise.all(fields.map((field) => chunk.check(field)));
      const visibility = await findHidden(scope, chunk, deletes);
      chunks[index] = { segment, files, storedRows: chunk.rows, ...visibility };
    }
  });
  if (rows !== segment.rows) {
    const fault = `has ${formatRows(segment.rows)} by Milvus's count, but its binlogs hold ${formatCount(rows)}`;
    throw mismatch(stored, segment, fault);
  }
  return chunks;
}

/** Every chunk, in the order of `partitions`, which are IDs, and then oldest first. */
export async function surveyChunks(scope: Scope, partitions: readonly string[]): Promise<SurveyedChunk[]> {
  const segmentsOf = (partition: string, isL0: boolean): Segment[] =>
    scope.stored.segments
      .filter((segment) => segment.partition === partition && segment.isL0 === isL0)
      .sort((one, other) => compareIds(one.id, other.id));
  const everywhere = await deletesOf(scope, segmentsOf(EVERY_PARTITION, true));
  const chunks: SurveyedChunk[][] = [];
  for (const partition of partitions) {
    const shared = [everywhere, await deletesOf(scope, segmentsOf(partition, true))];
    for (const segment of segmentsOf(partition, false)) {
      chunks.push(await surveySegment(scope, segment, shared));
    }
  }
  return chunks.flat();
}
