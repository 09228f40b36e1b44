// What a table's versions say about who changed its rows.
import { hash } from 'node:crypto';
import { listAll, type StoredFile } from 'vecferry/connector';
import type { TableFolder } from '../folder.js';
import {
  DATA_FILE,
  decodeManifest,
  DELETIONS,
  FIELD,
  FRAGMENT,
  type Manifest,
  MANIFEST,
  parseManifestPath,
} from '../format/manifest.js';
import { Message } from '../format/message.js';
import { TRANSACTION } from '../format/version.js';

interface VersionFile {
  readonly number: number;
  readonly countsDown: boolean;
  readonly file: StoredFile;
}

/** The versions after `version` that no clean-up has removed, oldest first. */
async function versionsAfter(folder: TableFolder, version: number): Promise<VersionFile[]> {
  const versions = (await listAll(folder.store, folder.pathOf('_versions'), 1)).flatMap((file) => {
    const named = parseManifestPath(file.path);
    return named && named.number > version ? { ...named, file } : [];
  });
  return versions.sort((a, b) => a.number - b.number);
}

/**
 * The first version after `version` that names a file of this draft. `unknown` when none does, but a clean-up has
 * removed some that may have.
 */
export async function findCommit(
  folder: TableFolder,
  draftId: string,
  version: number,
): Promise<number | 'unknown' | undefined> {
  const versions = await versionsAfter(folder, version);
  for (const { number, file } of versions) {
    if ((await folder.store.read(file, 0, file.size)).includes(draftId)) {
      return number;
    }
  }
  return versions.some(({ number }, index) => number !== version + 1 + index) ? 'unknown' : undefined;
}

/** Stands for a version's rows: its columns, data files and deletions. Indexes, tags and settings do not count. */
export function identityOf({ message }: Manifest): string {
  const fields = message
    .messages(MANIFEST.fields)
    .map((field) => [field.number(FIELD.id), field.text(FIELD.name), field.text(FIELD.logicalType)]);
  const fragments = message.messages(MANIFEST.fragments).map((fragment) => {
    const deletions = fragment.message(FRAGMENT.deletions);
    const files = fragment.messages(FRAGMENT.files);
    return [
      files.map((file) => [file.text(DATA_FILE.path), file.numbers(DATA_FILE.fields)]),
      [DELETIONS.readVersion, DELETIONS.id].map((id) => deletions.number(id)),
    ];
  });
  // Only its transaction tells an empty table from the next.
  const rows = fragments.length > 0 ? fragments : message.text(MANIFEST.transactionFile);
  return hash('sha256', JSON.stringify([fields, rows])).slice(0, 32);
}

async function isCompaction(folder: TableFolder, { message }: Manifest): Promise<boolean> {
  const name = message.text(MANIFEST.transactionFile);
  const file = name === '' ? undefined : await folder.store.stat(folder.pathOf(`_transactions/${name}`));
  const transaction = file && Message.decode(await folder.store.read(file, 0, file.size));
  return transaction?.has(TRANSACTION.rewrite) ?? false;
}

/** Whether the versions after `from`, up to `to`, are known to have done no more than index and compact. */
export async function keepsRows(folder: TableFolder, from: Manifest, to: Manifest): Promise<boolean> {
  const [first, last] = [from, to].map(({ message }) => message.number(MANIFEST.version));
  let identity = identityOf(from);
  if (identity === identityOf(to)) {
    return true;
  }
  const versions = (await versionsAfter(folder, first)).filter(({ number }) => number <= last);
  if (versions.length === 0 || versions.length !== last - first) {
    return false;
  }
  for (const { file, countsDown } of versions) {
    const manifest = decodeManifest(await folder.store.read(file, 0, file.size), countsDown);
    if (identityOf(manifest) !== identity && !(await isCompaction(folder, manifest))) {
      return false;
    }
    identity = identityOf(manifest);
  }
  return true;
}
