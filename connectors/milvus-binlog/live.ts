// `via: binlog`: the server tells the schema and the live segments, and the rows come from its storage.
import type { RunContext, Source, Store } from 'vecferry/connector';
import { failed, formatRows, invalid, openStore, parseFileAddress } from 'vecferry/connector';
import type { MilvusAddress } from '../milvus/address.js';
import type { SourceOptions } from '../milvus/options.js';
import { sourceColumns } from '../milvus/read/columns.js';
import { Pager } from '../milvus/read/pager.js';
import { choosePartitions, findCollection } from '../milvus/read/scope.js';
import { loadToRead } from '../milvus/server/admin.js';
import { connect, type Connection } from '../milvus/server/connection.js';
import { type CollectionLogs, readCollectionLogs } from './collection-source.js';
import { refuseWhere } from './errors.js';
import { expiryOf, timeOf } from './expiry.js';
import { liveSegments, type Storage } from './live-segments.js';
import type { StoredCollection } from './segment.js';

const REMEDY =
  'a write that failed can leave a file that Milvus does not count; compact the collection, or read it without via: binlog';

function refuseLite(display: string): never {
  throw invalid(
    `${display} is on Milvus Lite, which writes no binlogs`,
    'leave out source.via and source.storage',
  );
}

/**
 * From 3.0, a delete that comes while an import runs spares the import's rows, and their time to live starts at its
 * commit. Milvus tells no one that time, so its count is the only check of the rows that the files give.
 */
async function agreesWithCount(
  connection: Connection,
  { spec, until }: StoredCollection,
  { rowCount, uncertainRows }: Pick<CollectionLogs, 'rowCount' | 'uncertainRows'>,
  options: SourceOptions,
): Promise<boolean> {
  const partitions = choosePartitions(spec, options.partitions);
  if (await loadToRead(connection, partitions, uncertainRows > 0 && options.load)) {
    const pager = Pager.asOf(connection, spec.collection, until?.toString());
    return (await pager.within(partitions).count()) === rowCount;
  }
  if (uncertainRows > 0) {
    throw invalid(
      `the binlogs of ${connection.collection} have ${formatRows(uncertainRows)} as deleted or expired that may have been ` +
        'imported, and only a query tells whether Milvus still holds them',
      'load the collection, or add --set source.load=true',
    );
  }
  return true;
}

/** Undefined when the files do not give the rows that Milvus shows. */
async function openFlushed(
  connection: Connection,
  display: string,
  openStorage: () => Promise<Storage>,
  options: SourceOptions,
): Promise<Omit<Source<number>, 'close'> | undefined> {
  const { server, context } = connection;
  // A mistake in the job is reported before the flush, which is slow and leaves small segments.
  const before = await findCollection(connection, display);
  sourceColumns(before, options, server);
  choosePartitions(before, options.partitions);

  // The S3 client loads while Milvus flushes.
  const opening = openStorage();
  const { infos, segments, until } = await liveSegments(connection, opening);
  const [spec, described, shown] = await Promise.all([
    findCollection(connection, display),
    connection.ask('DescribeCollection'),
    connection.ask('ShowPartitions'),
  ]);
  const hasOtherSegments = infos.some(({ collectionID }) => collectionID !== described.collectionID);
  if (spec.place !== before.place || hasOtherSegments) {
    throw failed(`${display} became another collection while it was being flushed`, 'run again');
  }
  const stored: StoredCollection = {
    spec,
    server,
    fieldIds: new Map(described.schema.fields.map(({ name, fieldID }) => [name, fieldID])),
    partitionNames: new Map(shown.partitionIDs.map((id, index) => [id, shown.partition_names[index]])),
    segments,
    until,
    ...expiryOf(spec.collection, server, until, context),
    remedy: REMEDY,
  };
  const logs = await readCollectionLogs((await opening).store, stored, options, context);
  if (server.datesImportsByCommit && !(await agreesWithCount(connection, stored, logs, options))) {
    return undefined;
  }
  return {
    ...logs,
    snapshot: `binlogs as of ${(until ? timeOf(until) : new Date()).toISOString().slice(0, 19)}Z`,
    includes: (place) => place === spec.place,
  };
}

export async function openLiveSource(
  address: MilvusAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source> {
  const { storage } = options;
  refuseWhere(options);
  if ('liteFolder' in address.server) {
    refuseLite(address.display);
  }
  if (storage === undefined) {
    throw invalid(
      'via: binlog needs source.storage',
      "name the server's bucket and root path, as in s3://a-bucket/files, or the folder of its local storage",
    );
  }
  const at = parseFileAddress(storage, '/', []);
  const connection = await connect(address, options, { ...context, readOnly: true }, 'source');
  let opening: Promise<Store> | undefined;
  const openStorage = async (): Promise<Storage> => ({
    store: await (opening = openStore(at, options.s3, context)),
    root: at.path,
  });
  const close = async (): Promise<void> => (await opening?.catch(() => undefined))?.close();
  try {
    if (connection.server.isLite) {
      refuseLite(address.display);
    }
    const flushed = await openFlushed(connection, address.display, openStorage, options);
    if (flushed) {
      return { ...flushed, close };
    }
  } catch (error) {
    await close();
    throw error;
  } finally {
    await connection.close();
  }
  await close();
  context.warn(
    `the binlogs of ${address.display} do not give the rows that Milvus counts, so it is read by query`,
  );
  return (await import('../milvus/source.js')).openSource(address, options, context);
}
