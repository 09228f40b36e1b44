// Flushes a collection, and tells which segments hold it as of that moment.
//
// Writers and compactions go on meanwhile, and each flush of a busy collection sets off a compaction. One that ends
// after the flush may have applied a later upsert's delete, while the upsert's row is not in any listed segment. So
// its inputs are read, which stay in storage for hours. Its output gives only its deletes, since Milvus moves there
// those that it had buffered for the inputs.
import { setTimeout as sleep } from 'node:timers/promises';
import { TransientError } from 'vecferry/connector';
import { RefusalError } from '../milvus/rpc/errors.js';
import type { Replies, SegmentInfo } from '../milvus/rpc/messages.js';
import { segmentIdsIn } from '../milvus/server/admin.js';
import { storedRowEstimate, unlessDenied } from '../milvus/server/catalog.js';
import type { Connection } from '../milvus/server/connection.js';

const POLL_MS = 100;
/** With a longer gap between two listings, a segment and its deletes could be made and compacted away unseen. */
const MAX_GAP_MS = 5000;
const STATE = { sealed: 3, flushed: 4, flushing: 5 };
export const L0_LEVEL = 1;

export interface Flushed {
  /** Every write up to this timestamp is in the segments' files. Undefined before Milvus 2.3, which does not tell it. */
  readonly until: bigint | undefined;
  readonly infos: readonly SegmentInfo[];
  /** The IDs of the segments whose rows are in others too, so that only their deletes count. */
  readonly onlyDeletes: ReadonlySet<string>;
}

function hasRows({ level, num_rows: rows }: SegmentInfo): boolean {
  return level !== L0_LEVEL && rows !== '0';
}

export async function listSegments(connection: Connection): Promise<readonly SegmentInfo[]> {
  const request = { dbName: connection.database, collectionName: connection.collection };
  // Milvus finds the IDs first and describes them after, and fails if a compaction has ended in between.
  const ask = (): Promise<Replies['GetPersistentSegmentInfo']> =>
    connection.send('GetPersistentSegmentInfo', request).catch((error: unknown) => {
      const isRace =
        error instanceof RefusalError && /segment.*not found|failed to get segment/i.test(error.reason);
      throw isRace ? new TransientError(error.message, false) : error;
    });
  return (await connection.context.retry(ask)).infos;
}

/** Remembers the segments that a server has listed. */
class SegmentWatch {
  /** Every segment that was seen with all its files written. */
  readonly whole = new Map<string, SegmentInfo>();
  /** The IDs of the segments that writers filled, as opposed to the outputs of compactions. */
  readonly written = new Set<string>();
  /** The flushed segments of the latest listing. */
  current: readonly SegmentInfo[] = [];
  longestGapMs = 0;
  #polledAt: number | undefined;

  constructor(private readonly connection: Connection) {}

  async poll(): Promise<readonly SegmentInfo[]> {
    const infos = await listSegments(this.connection);
    const now = performance.now();
    this.longestGapMs = Math.max(this.longestGapMs, now - (this.#polledAt ?? now));
    this.#polledAt = now;
    this.current = infos.filter(({ state }) => state === STATE.flushed || state === STATE.flushing);
    this.current.forEach((info) => this.whole.set(info.segmentID, info));
    infos.filter(({ state }) => state === STATE.sealed).forEach((info) => this.written.add(info.segmentID));
    return infos;
  }

  /** Goes on looking until the call is answered. From 2.4, a flush is refused for ten seconds after the last. */
  async during<Reply>(call: Promise<Reply>): Promise<Reply> {
    const answered = Promise.allSettled([call]);
    while (!(await Promise.race([answered, sleep(POLL_MS)]))) {
      await this.poll();
    }
    return call;
  }

  /** With the timestamp, Milvus also waits for the deletes that it has buffered for segments flushed before. */
  async flush(): Promise<{ time: string; sealed: string[]; named: Set<string>; first: Flushed['infos'] }> {
    const { connection } = this;
    const call = connection.ask('Flush', { collection_names: [connection.collection] });
    // A segment that was compacted before the first flush must stay unseen, or it would be read beside its successor.
    const reply = this.#polledAt === undefined ? await call : await this.during(call);
    const sealed = segmentIdsIn(reply.coll_segIDs);
    const time = Object.values(reply.coll_flush_ts).at(0) ?? '0';
    const first = await this.poll();
    while (!(await connection.ask('GetFlushState', { segmentIDs: sealed, flush_ts: time })).flushed) {
      await this.poll();
      await sleep(POLL_MS, undefined, { signal: connection.context.signal });
    }
    await this.poll();
    return { time, sealed, named: new Set([...sealed, ...segmentIdsIn(reply.flush_coll_segIDs)]), first };
  }
}

/** Flushes, and gives the segments to read. Undefined when a compaction came too soon to tell which those are. */
export async function flushSegments(connection: Connection): Promise<Flushed | undefined> {
  const watch = new SegmentWatch(connection);
  const { time, sealed, named, first } = await watch.flush();
  const listed = first.filter(hasRows).map(({ segmentID }) => segmentID);
  const needed = [...listed, ...sealed];

  // A write that was under way has an earlier timestamp than the flush, yet its rows may go to a new segment, which
  // is not listed while it grows. The collection's own count includes that one, and a second flush seals it.
  const rows = watch.current.filter(hasRows).reduce((sum, info) => sum + Number(info.num_rows), 0);
  if ((await watch.during(storedRowEstimate(connection).catch(unlessDenied(Infinity)))) > rows) {
    needed.push(...(await watch.flush()).sealed);
  }

  const until = BigInt(time) || undefined;
  const live = new Set(watch.current.map(({ segmentID }) => segmentID));
  if (until !== undefined && !listed.every((id) => named.has(id))) {
    return undefined;
  }
  if (needed.every((id) => live.has(id))) {
    return { until, infos: watch.current, onlyDeletes: new Set() };
  }
  if (watch.longestGapMs > MAX_GAP_MS || !needed.every((id) => watch.whole.has(id))) {
    return undefined;
  }
  const inputs = new Set([...needed, ...watch.written]);
  const outputs = [...watch.whole.keys()].filter((id) => !inputs.has(id));
  return { until, infos: [...watch.whole.values()], onlyDeletes: new Set(outputs) };
}
