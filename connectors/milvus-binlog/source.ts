// Tells what a `milvus-binlog:` location is: one binlog, a backup, a collection in one, or files that cannot be read alone.
import { hash } from 'node:crypto';
import { posix } from 'node:path';
import type { FileAddress, RunContext, Source, Store, StoredFile, VecferryError } from 'vecferry/connector';
import { invalid, overStore } from 'vecferry/connector';
import { openBackup } from './backup.js';
import { readBackup } from './backup-meta.js';
import { rangeReader } from './binlog.js';
import { refuseWhere } from './errors.js';
import type { SourceOptions } from './options.js';
import { readSingleFile } from './single-file.js';

type Opened = Omit<Source<number>, 'close'>;

async function openFile(store: Store, file: StoredFile, options: SourceOptions): Promise<Opened> {
  const misplaced = (['collection', 'database', 'partitions'] as const).find((name) => options[name]);
  if (misplaced) {
    throw invalid(
      `source.${misplaced} is for a backup, and ${store.display(file.path)} is one file`,
      'leave it out, or name the folder that holds meta/ and binlogs/',
    );
  }
  const own = await store.place(file.path);
  return {
    ...(await readSingleFile(rangeReader(store, file), options.columns)),
    snapshotId: file.version === '' ? undefined : hash('sha256', JSON.stringify(file)).slice(0, 32),
    includes: (place) => place === own,
  };
}

async function explainFolder(store: Store, { path, display }: FileAddress): Promise<VecferryError> {
  const first = await store.list(path)[Symbol.asyncIterator]().next();
  if (first.done) {
    return invalid(
      `there is no file or backup at ${display}`,
      'name a binlog, or a folder that milvus-backup wrote',
    );
  }
  return invalid(
    `${display} is not a backup, since it has no meta/backup_meta.json, and binlogs alone do not tell which segments are live`,
    'name the folder of one backup, or read from the server: a milvus:// source with via: binlog and storage: BUCKET-AND-ROOT-PATH',
  );
}

async function openAt(
  store: Store,
  address: FileAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Opened> {
  const { path } = address;
  const file = await store.stat(path);
  if (file) {
    return openFile(store, file, options);
  }
  const backup = await readBackup(store, path);
  if (backup) {
    return openBackup(store, path, backup, options, context);
  }
  const [above, collection] = [posix.dirname(path).replace(/^\.$/, ''), posix.basename(path)];
  const mayBeName = options.collection === undefined && collection !== 'binlogs';
  const holder = mayBeName ? await readBackup(store, above) : undefined;
  if (holder) {
    return openBackup(store, above, holder, { ...options, collection }, context);
  }
  throw await explainFolder(store, address);
}

export async function openSource(
  address: FileAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source<number>> {
  refuseWhere(options);
  return overStore(address, options.s3, context, async (store) => ({
    ...(await openAt(store, address, options, context)),
    close: () => store.close(),
  }));
}
