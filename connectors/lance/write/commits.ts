// What a table's versions say about who changed its rows, and so whether the table is as this job left it.
import { hash } from 'node:crypto';
import { listAll, messageOf, type RunContext, type StoredFile, VecferryError } from 'vecferry/connector';
import type { TableFolder } from '../folder.js';
import {
  DATA_FILE,
  decodeManifest,
  DELETIONS,
  fieldsOf,
  FRAGMENT,
  type Manifest,
  MANIFEST,
  parseManifestPath,
} from '../format/manifest.js';
import { Message } from '../format/message.js';
import { TRANSACTION } from '../format/version.js';
import { peekHead } from '../table.js';

export interface DraftStart {
  /** A UUID, which is in the name of each of the draft's files. */
  readonly id: string;
  /** No version up to this one lists the draft's files. 0 when there was no table. */
  readonly version: number;
}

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
async function findCommit(
  folder: TableFolder,
  { id, version }: DraftStart,
): Promise<number | 'unknown' | undefined> {
  const versions = await versionsAfter(folder, version);
  for (const { number, file } of versions) {
    if ((await folder.store.read(file, 0, file.size)).includes(id)) {
      return number;
    }
  }
  return versions.some(({ number }, index) => number !== version + 1 + index) ? 'unknown' : undefined;
}

export async function isCommitted(folder: TableFolder, draft: DraftStart): Promise<boolean> {
  return typeof (await findCommit(folder, draft)) === 'number';
}

/** Stands for a version's rows: its columns, data files and deletions. Indexes, tags and settings do not count. */
export function identityOf(manifest: Manifest): string {
  const { message } = manifest;
  const fields = fieldsOf(manifest).map(({ id, path, type }) => [id, path.at(-1), type]);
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
  const transaction = name === '' ? undefined : await folder.readFile(`_transactions/${name}`);
  return transaction !== undefined && Message.decode(transaction).has(TRANSACTION.rewrite);
}

/** Whether the versions after `from`, up to `to`, are known to have done no more than index and compact. */
async function keepsRows(folder: TableFolder, from: Manifest, to: Manifest): Promise<boolean> {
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

export function commitIdOf({ id, version }: DraftStart): string {
  return `1.${version}.${id}`;
}

export class CommitTracker {
  /** The latest version whose rows the run accounts for. */
  #known: Manifest | undefined;
  #sawOthers = false;

  constructor(
    private readonly folder: TableFolder,
    private readonly context: RunContext,
  ) {}

  /** Call before the first write, with the version that the plan was made for. */
  begin(planned: Manifest | undefined): void {
    this.#known ??= planned;
  }

  /** The run's commit followed the version `before`. */
  async committed(before: Manifest | undefined, own: Manifest, replaces: boolean): Promise<void> {
    const isKept = !before || replaces || (await this.#keepsRows(before));
    this.#sawOthers = !replaces && (this.#sawOthers || !isKept);
    this.#known = own;
  }

  /**
   * The identity of the table's rows. It gets a suffix if another writer changed them during the run, so that the next
   * run sees a table that is not as the job left it.
   */
  async identify(): Promise<string | undefined> {
    const head = await peekHead(this.folder);
    if (!head) {
      return undefined;
    }
    const isOwn = !this.#sawOthers && (await this.#keepsRows(head.manifest));
    return identityOf(head.manifest) + (isOwn ? '' : ', after another writer');
  }

  /** `mayRepeat` says that sending the rows again does no harm. `complete` does what follows a commit. */
  async wasCommitted(commitId: string, mayRepeat: boolean, complete: () => Promise<void>): Promise<boolean> {
    const { folder, context } = this;
    const [, version, id] = /^1\.(\d+)\.([\da-f-]{36})$/.exec(commitId) ?? [];
    const found = id ? await findCommit(folder, { id, version: Number(version) }) : undefined;
    if (found === 'unknown' && !mayRepeat) {
      throw new VecferryError(
        'stopped',
        `the last run was killed as it added its rows to ${folder.display}, and a clean-up has removed the versions that would show whether they arrived`,
        {
          hint: 'delete those rows from the table if they are there, then run once with at_least_once: true',
        },
      );
    }
    if (typeof found !== 'number') {
      return false;
    }
    this.#known = await folder.readManifest(found);
    if (!context.readOnly) {
      await complete().catch((error: unknown) => context.warn(messageOf(error)));
    }
    return true;
  }

  /** The rows are stored by now, so a failure here must not fail the run. */
  async #keepsRows(to: Manifest): Promise<boolean> {
    return !this.#known || keepsRows(this.folder, this.#known, to).catch(() => false);
  }
}
