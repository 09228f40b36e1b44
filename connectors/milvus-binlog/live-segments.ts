// Lists the files of the segments that a server names.
import { failed, forEachLimited, invalid, joinPath, listAll, type Store } from 'vecferry/connector';
import type { SegmentInfo } from '../milvus/rpc/messages.js';
import type { Connection } from '../milvus/server/connection.js';
import { type Flushed, flushSegments, L0_LEVEL, listSegments } from './flush.js';
import { checkStorageVersion, EVERY_PARTITION, isLog, type Segment } from './segment.js';

const MAX_FLUSHES = 5;

/** Where a server keeps its files. */
export interface Storage {
  readonly store: Store;
  readonly root: string;
}

export interface LiveSegments extends Pick<Flushed, 'until' | 'infos'> {
  readonly segments: readonly Segment[];
}

type LogKind = 'insert_log' | 'delta_log';

function folderOf({ root }: Storage, kind: LogKind, info: SegmentInfo): string {
  return joinPath(root, [kind, info.collectionID, info.partitionID, info.segmentID].join('/'));
}

/** The files that a segment cannot be without. Before 2.4.7, a server gives an L0 segment as one with no rows. */
function neededKind({ level, partitionID, num_rows: rows }: SegmentInfo): LogKind | undefined {
  if (level === L0_LEVEL || partitionID === EVERY_PARTITION) {
    return 'delta_log';
  }
  return rows === '0' ? undefined : 'insert_log';
}

/** Undefined when it has none of the files that it needs. */
async function listFiles(
  storage: Storage,
  info: SegmentInfo,
  onlyDeletes: boolean,
): Promise<Segment | undefined> {
  const list = (kind: LogKind): ReturnType<typeof listAll> =>
    listAll(storage.store, folderOf(storage, kind, info)).then((files) => files.filter(isLog));
  // Deletes first: if the segment is collected in between, its missing rows show that.
  const deltaLogs = await list('delta_log');
  const insertLogs = await list('insert_log');
  const kind = neededKind(info);
  if (kind && (kind === 'delta_log' ? deltaLogs : insertLogs).length === 0) {
    return undefined;
  }
  const isL0 = onlyDeletes || insertLogs.length === 0;
  const { segmentID: id, partitionID: partition } = info;
  return { id, partition, rows: Number(info.num_rows), isL0, insertLogs, deltaLogs };
}

/** Undefined when a segment has been compacted and collected since the flush. */
async function listFlushed(
  connection: Connection,
  storage: Storage,
  flushed: Flushed,
): Promise<Segment[] | undefined> {
  const name = connection.collection;
  // Milvus goes on listing the segments of a dropped partition for a while.
  const partitions = new Set([EVERY_PARTITION, ...(await connection.ask('ShowPartitions')).partitionIDs]);
  const infos = flushed.infos.filter(({ partitionID }) => partitions.has(partitionID));
  infos.forEach((info) => checkStorageVersion(Number(info.storage_version), info.segmentID, name));
  const segments: Segment[] = [];
  const absent: SegmentInfo[] = [];
  await forEachLimited(infos, async (info) => {
    const segment = await listFiles(storage, info, flushed.onlyDeletes.has(info.segmentID));
    return segment ? segments.push(segment) : absent.push(info);
  });
  if (absent.length === 0) {
    return segments;
  }
  const live = new Set((await listSegments(connection)).map(({ segmentID }) => segmentID));
  const lost = absent.find(({ segmentID }) => live.has(segmentID));
  if (lost) {
    const folder = storage.store.display(folderOf(storage, neededKind(lost) ?? 'insert_log', lost));
    throw invalid(
      `${folder} has no binlogs, but Milvus keeps a segment of ${name} there`,
      "source.storage must name the server's minio.bucketName and minio.rootPath, or its localStorage.path",
    );
  }
  return undefined;
}

export async function liveSegments(connection: Connection, opening: Promise<Storage>): Promise<LiveSegments> {
  for (let flushes = 0; flushes < MAX_FLUSHES; flushes++) {
    const [flushed, storage] = await Promise.all([flushSegments(connection), opening]);
    const segments = flushed && (await listFlushed(connection, storage, flushed));
    if (segments) {
      return { ...flushed, segments };
    }
  }
  throw failed(
    `the segments of ${connection.collection} changed too soon after each of ${MAX_FLUSHES} flushes`,
    'run again when Milvus has finished compacting it, or pause its writers',
  );
}
