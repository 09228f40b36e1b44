// One collection of a milvus-backup folder.
import type { RunContext, Source, Store, StoredFile } from 'vecferry/connector';
import { didYouMean, formatRows, invalid, joinPath, listAll, VecferryError } from 'vecferry/connector';
import { toKeyValues } from '../milvus/rpc/messages.js';
import { readCollection } from '../milvus/schema/collection.js';
import { isDenseVector } from '../milvus/schema/field-type.js';
import { type Description, readIndexes, supportedIndexes, userPartitions } from '../milvus/server/catalog.js';
import { describeServer } from '../milvus/server/features.js';
import { vectorWidth } from '../milvus/types.js';
import type { Backup, BackupCollection, BackupSegment } from './backup-meta.js';
import { readCollectionLogs } from './collection-source.js';
import { unreadable } from './errors.js';
import { expiryOf } from './expiry.js';
import type { SourceOptions } from './options.js';
import {
  checkStorageVersion,
  EVERY_PARTITION,
  isLog,
  type Segment,
  type StoredCollection,
} from './segment.js';

const REMEDY = 'copy the whole backup again, or make a new one';
/** milvus-backup's codes for a backup that failed, and one that timed out. */
const FAILED_STATES = [3, 4];
const MAX_DIM = 262_144;

function chooseCollection(backup: Backup, display: string, options: SourceOptions): BackupCollection {
  const all = backup.collection_backups;
  const { collection, database } = options;
  const found = all
    .filter((one) => collection === undefined || one.collection_name === collection)
    .filter((one) => database === undefined || one.db_name === database);
  if (found.length === 1) {
    return found[0];
  }
  const listed = (some: readonly BackupCollection[]): string =>
    some.map((one) => `${one.collection_name} (database ${one.db_name})`).join(', ') || 'none';
  if (found.length > 1) {
    throw invalid(
      `the backup ${display} holds several collections: ${listed(found)}`,
      `choose one with ${collection === undefined ? 'collection' : 'database'}: NAME among the source's options`,
    );
  }
  const names = all.map((one) => one.collection_name).filter((name) => name !== collection);
  const what = [collection && ` "${collection}"`, database && ` in the database "${database}"`].join('');
  throw invalid(
    `the backup ${display} has no collection${what}${didYouMean(collection ?? '', names)}`,
    `it holds ${listed(all)}`,
  );
}

function specOf(meta: BackupCollection, display: string): Description {
  const collection = readCollection(meta.collection_name, {
    ...meta,
    collectionID: meta.collection_id,
    created_timestamp: '0',
    num_partitions: String(meta.partition_backups.length),
    properties: meta.properties.length > 0 ? meta.properties : meta.schema.properties,
  });
  const keys = collection.fields.filter(({ isPrimary }) => isPrimary);
  const sizeless = collection.fields.find(
    (field) =>
      isDenseVector(field.kind) &&
      !(Number.isInteger(vectorWidth(field)) && field.dim! > 0 && field.dim! <= MAX_DIM),
  );
  if (keys.length !== 1 || !['int64', 'varchar'].includes(keys[0].kind) || sizeless) {
    const lack = sizeless ? `dimension for ${sizeless.name}` : 'primary key';
    throw invalid(`the backup ${display} gives ${collection.name} no valid ${lack}`, REMEDY);
  }
  const names = meta.partition_backups.map(({ partition_name: name }) => name);
  const indexes = meta.index_infos.map((index) => ({ ...index, params: toKeyValues(index.params) }));
  return {
    collection,
    indexes: supportedIndexes(collection, readIndexes(indexes)),
    partitions: userPartitions(collection, names),
    aliases: meta.aliases.filter((name) => name !== collection.mark?.name).sort(),
  };
}

/** Some versions put a group's folder above the segment's, so a file is known by the end of its path. */
async function listLogs(store: Store, folder: string, parts: number): Promise<Map<string, StoredFile>> {
  const files = (await listAll(store, folder)).filter(isLog);
  return new Map(files.map((file) => [file.path.split('/').slice(-parts).join('/'), file]));
}

/** The description and the folder must name the same files: with one more or less, rows would be lost or come back. */
async function segmentsOf(store: Store, folder: string, meta: BackupCollection): Promise<Segment[]> {
  const where = `${meta.collection_name} in the backup ${store.display(folder)}`;
  const stop = (message: string): VecferryError => new VecferryError('stopped', message, { hint: REMEDY });
  const [inserts, deltas] = await Promise.all([
    listLogs(store, joinPath(folder, `binlogs/insert_log/${meta.collection_id}`), 3),
    listLogs(store, joinPath(folder, `binlogs/delta_log/${meta.collection_id}`), 2),
  ]);
  const claim = (segment: BackupSegment, kind: 'binlogs' | 'deltalogs'): StoredFile[] =>
    segment[kind].flatMap(({ fieldID, binlogs }) =>
      binlogs.map(({ log_path: path, log_id: id }) => {
        const [files, above] = kind === 'binlogs' ? [inserts, [fieldID]] : [deltas, []];
        const name = [segment.segment_id, ...above, path.split('/').at(-1) || id].join('/');
        const file = files.get(name);
        if (!file) {
          throw stop(`the ${kind === 'binlogs' ? 'insert' : 'delta'} log ${name} of ${where} is missing`);
        }
        files.delete(name);
        return file;
      }),
    );
  const read = (segment: BackupSegment, partition: string): Segment => {
    const { segment_id: id, num_of_rows: rows } = segment;
    checkStorageVersion(segment.storage_version, id, where);
    const [insertLogs, deltaLogs] = [claim(segment, 'binlogs'), claim(segment, 'deltalogs')];
    const isL0 = insertLogs.length === 0 && (segment.is_l0 || rows === 0 || partition === EVERY_PARTITION);
    return { id, partition, rows, isL0, insertLogs, deltaLogs };
  };
  const segments = [
    ...meta.l0_segments.map((segment) => read(segment, EVERY_PARTITION)),
    ...meta.partition_backups.flatMap(({ partition_id: id, segment_backups: some }) =>
      some.map((segment) => read(segment, id)),
    ),
  ];
  const [unnamed] = [...inserts.values(), ...deltas.values()] as (StoredFile | undefined)[];
  if (unnamed) {
    throw stop(`${store.display(unnamed.path)} belongs to no segment of ${where}`);
  }
  return segments;
}

export async function openBackup(
  store: Store,
  folder: string,
  backup: Backup,
  options: SourceOptions,
  context: RunContext,
): Promise<Omit<Source<number>, 'close'>> {
  const display = store.display(folder);
  if (FAILED_STATES.includes(backup.state_code)) {
    throw invalid(`milvus-backup did not finish the backup ${display}`, 'make a new one');
  }
  const meta = chooseCollection(backup, display, options);
  if (meta.snapshot_backup) {
    throw unreadable(`the backup ${display}`, 'a snapshot of storage v3');
  }
  const spec = specOf(meta, display);
  const server = describeServer(backup.milvus_version);
  const stored: StoredCollection = {
    spec,
    server,
    fieldIds: new Map(meta.schema.fields.map(({ name, fieldID }) => [name, fieldID])),
    partitionNames: new Map(meta.partition_backups.map((one) => [one.partition_id, one.partition_name])),
    segments: await segmentsOf(store, folder, meta),
    ...expiryOf(spec.collection, server, undefined, context),
    remedy: REMEDY,
  };
  if (stored.segments.length === 0) {
    context.warn(
      `${display} has no segments of ${meta.collection_name}: it was empty, or only its schema was backed up`,
    );
  }
  const root = await store.place(folder);
  const { uncertainRows, ...source } = await readCollectionLogs(store, stored, options, context);
  if (uncertainRows > 0) {
    context.warn(
      `${formatRows(uncertainRows)} that may have been imported are left out as deleted. Milvus keeps such a row ` +
        'if the delete came while the import ran, and a backup does not record that',
    );
  }
  return {
    ...source,
    snapshot: `${meta.collection_name} in the backup ${backup.name}`.trimEnd(),
    includes: (place) =>
      place === root || ['binlogs/', 'meta/'].some((part) => place.startsWith(joinPath(root, part))),
  };
}
