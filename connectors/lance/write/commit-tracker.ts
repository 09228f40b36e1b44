// Tells the engine whether the table is as this job left it.
import { messageOf, type RunContext, VecferryError } from 'vecferry/connector';
import type { TableFolder } from '../folder.js';
import type { Manifest } from '../format/manifest.js';
import { readHead } from '../head.js';
import { findCommit, identityOf, keepsRows } from './commits.js';
import type { DraftOwner } from './markers.js';

export function commitIdOf({ id, version }: DraftOwner): string {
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
    const isKept = !before || !this.#known || replaces || (await this.#keepsRows(this.#known, before));
    this.#sawOthers = !replaces && (this.#sawOthers || !isKept);
    this.#known = own;
  }

  /**
   * The identity of the table's rows. It gets a suffix if another writer changed them during the run, so that the next
   * run sees a table that is not as the job left it.
   */
  async identify(): Promise<string | undefined> {
    const head = await readHead(this.folder);
    head?.table.native.close();
    if (!head) {
      return undefined;
    }
    const isOwn = !this.#sawOthers && (!this.#known || (await this.#keepsRows(this.#known, head.manifest)));
    return identityOf(head.manifest) + (isOwn ? '' : ', after another writer');
  }

  async countRows(): Promise<number> {
    const head = await readHead(this.folder);
    head?.table.native.close();
    return head?.rowCount ?? 0;
  }

  /** `mayRepeat` says that sending the rows again does no harm. `complete` does what follows a commit. */
  async wasCommitted(commitId: string, mayRepeat: boolean, complete: () => Promise<void>): Promise<boolean> {
    const { folder, context } = this;
    const [, version, id] = /^1\.(\d+)\.([\da-f-]{36})$/.exec(commitId) ?? [];
    const found = id ? await findCommit(folder, id, Number(version)) : undefined;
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
  #keepsRows(from: Manifest, to: Manifest): Promise<boolean> {
    return keepsRows(this.folder, from, to).catch(() => false);
  }
}
