// All that a run writes and deletes becomes one new version, at `finish`.
import type { RecordBatch } from '../../../src/core/arrow.js';
import type { RunContext } from '../../../src/core/context.js';
import { failed, type VecferryError } from '../../../src/core/errors.js';
import type { Writer } from '../../../src/core/target.js';
import type { TableFolder } from '../folder.js';
import { fileFormatOf, type Manifest, MANIFEST } from '../format/manifest.js';
import { checkWritable, prepareVersion } from '../format/version.js';
import { type Head, readHead } from '../head.js';
import { type Layout, wholeRows } from '../layout.js';
import { describeColumns } from '../types.js';
import { Draft } from './draft.js';
import { FragmentWriter } from './fragments.js';
import { KeptColumns } from './kept-columns.js';
import { type Deletions, KeyJoin } from './key-join.js';

const MAX_COMMITS = 20;

export interface WritePlan {
  readonly folder: TableFolder;
  /** The version that the plan was made for. */
  readonly head: Head | undefined;
  readonly layout: Layout;
  /** A manifest that Lance wrote for the layout. */
  readonly template: Manifest;
  /** The columns to merge by. Undefined in modes `append` and `replace`. */
  readonly mergeKey: readonly string[] | undefined;
  afterCommit(): Promise<void>;
}

export class LanceWriter implements Writer {
  readonly maxConcurrency = 1;
  readonly isStaged = true;
  readonly #draft: Draft;
  readonly #fragments: FragmentWriter;
  /** Absent when there are no rows to merge with. */
  readonly #join: KeyJoin | undefined;
  readonly #kept: KeptColumns | undefined;

  constructor(
    private readonly plan: WritePlan,
    private readonly context: RunContext,
  ) {
    const { folder, head, layout, template, mergeKey } = plan;
    this.#draft = new Draft(folder);
    const table = head && !layout.isNew ? head.manifest : template;
    this.#fragments = new FragmentWriter({ draft: this.#draft, layout, table });
    if (mergeKey && head?.rowCount) {
      this.#join = new KeyJoin(describeColumns(layout.plain, mergeKey, folder.display));
      this.#kept = layout.absent.length > 0 ? new KeptColumns(layout, mergeKey) : undefined;
    }
  }

  begin(): Promise<void> {
    return this.#draft.begin();
  }

  async write(batch: RecordBatch): Promise<void> {
    this.#join?.add(batch, this.#kept?.hold(batch));
    if (!this.#kept) {
      await this.#fragments.write(wholeRows(this.plan.layout, batch));
    }
  }

  delete(keys: RecordBatch): Promise<void> {
    this.#join?.add(keys);
    return Promise.resolve();
  }

  async finish(): Promise<void> {
    for (let tries = 1; !(await this.#tryCommit(tries === 1)); tries++) {
      if (tries === MAX_COMMITS) {
        throw this.#overtaken('kept changing');
      }
    }
    await this.plan.afterCommit();
  }

  async close(): Promise<void> {
    this.#join?.close();
    this.#kept?.close();
    await this.#fragments.settle();
    await this.#draft.close();
  }

  /** The keys are matched against the very version that the commit follows, so no other writer can double one. */
  async #tryCommit(isFirst: boolean): Promise<boolean> {
    const { folder, layout, template } = this.plan;
    const { signal } = this.context;
    if (this.#kept && !isFirst) {
      throw this.#overtaken('changed');
    }
    const head = await readHead(folder);
    this.#checkFits(head);
    const deleted = await this.#merge(head);
    const added = await this.#fragments.end();
    if (!layout.isNew && added.length + deleted.size === 0) {
      return true;
    }
    signal.throwIfAborted();
    await this.#draft.publish();
    const change = { id: this.#draft.id, template, replaces: layout.isNew, added, deleted };
    const version = await prepareVersion(head?.manifest, change, (name, bytes) =>
      this.#draft.add(name, bytes),
    );
    // The next number is free again once a clean-up has removed that version, so it alone proves too little.
    const isLatest = (await readHead(folder))?.table.version === head?.table.version;
    signal.throwIfAborted();
    return isLatest && this.#draft.commit(version);
  }

  async #merge(head: Head | undefined): Promise<Deletions> {
    if (!this.#join || !head) {
      return new Map();
    }
    const { signal } = this.context;
    const deleted = await this.#join.match(head.table, head.manifest, signal, this.#kept?.onMatch);
    for await (const batch of this.#kept?.complete(head.table) ?? []) {
      signal.throwIfAborted();
      await this.#fragments.write(batch);
    }
    return deleted;
  }

  /** Whether what was staged for the planned version can follow this one. */
  #checkFits(head: Head | undefined): void {
    const { head: planned, layout, mergeKey, folder } = this.plan;
    if (!head || !planned) {
      if (head !== planned) {
        throw this.#overtaken(head ? 'was created' : 'was removed');
      }
      return;
    }
    checkWritable(head.manifest, folder.display);
    // Lance writes a field's metadata in any order.
    const shape = ({ message }: Manifest): string[] =>
      message
        .messages(MANIFEST.fields)
        .map((field) => field.with({ 10: undefined }).encode().toString('hex'));
    const isSame =
      String(shape(head.manifest)) === String(shape(planned.manifest)) &&
      fileFormatOf(head.manifest) === layout.fileFormat;
    if (!layout.isNew && !isSame) {
      throw this.#overtaken('got another schema');
    }
    if (mergeKey && !this.#join && head.rowCount > 0) {
      throw this.#overtaken('got rows');
    }
  }

  #overtaken(how: string): VecferryError {
    return failed(
      `${this.plan.folder.display} ${how} while this run was writing, so none of its rows were stored`,
      'run the same command again, when no one else writes to the table',
    );
  }
}
