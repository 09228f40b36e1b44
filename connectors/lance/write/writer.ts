// All that a run writes and deletes becomes one new version, at `finish`.
import { hash, randomUUID } from 'node:crypto';
import type { JsonValue, RecordBatch, RunContext, VecferryError, Writer } from 'vecferry/connector';
import { failed, readChunks } from 'vecferry/connector';
import type { TableFolder } from '../folder.js';
import { checkWritable } from '../format/features.js';
import { FIELD, fileFormatOf, type Manifest, MANIFEST } from '../format/manifest.js';
import { Message } from '../format/message.js';
import { prepareVersion } from '../format/version.js';
import { type Head, readHead } from '../head.js';
import { type TableMapping, wholeRows } from '../mapping.js';
import { describeColumns } from '../types.js';
import { commitIdOf, type CommitTracker } from './commit-tracker.js';
import { findCommit } from './commits.js';
import { Draft } from './draft.js';
import { FragmentWriter } from './fragments.js';
import { KeptColumns } from './kept-columns.js';
import { type DeletedRows, KeyJoin } from './key-join.js';
import { KEYS_ENDING } from './markers.js';
import { hasFiles, PREPARED, type PreparedDraft } from './prepared.js';

const MAX_COMMITS = 20;

export interface WritePlan {
  readonly folder: TableFolder;
  /** The version that the plan was made for. */
  readonly head: Head | undefined;
  readonly mapping: TableMapping;
  /** A manifest that Lance wrote for the table's schema. */
  readonly template: Manifest;
  /** The columns to merge by. Undefined in modes `append` and `replace`. */
  readonly mergeKey: readonly string[] | undefined;
  /** The key of an append, which must not double a row that another writer adds meanwhile. */
  readonly appendKey: readonly string[] | undefined;
  readonly jobId: string;
  readonly commits: CommitTracker;
  afterCommit(): Promise<void>;
}

/** Lance writes a field's metadata in any order. */
function fieldsOf({ message }: Manifest): string {
  const fields = message
    .messages(MANIFEST.fields)
    .map((field) => field.with({ [FIELD.metadata]: undefined }));
  return fields.map((field) => field.encode().toString('hex')).join();
}

/** The manifest whose field ids the new files have. */
function tableOf({ head, mapping, template }: WritePlan): Manifest {
  return head && !mapping.isNew ? head.manifest : template;
}

/** A digest of all that one run's fragments and saved keys must have in common with the next run's. */
function resumeDigest(plan: WritePlan): string {
  const { head, mapping, mergeKey } = plan;
  const joinKey = head?.rowCount && mergeKey ? mergeKey : head && plan.appendKey;
  const absent = mapping.absent.map(({ name }) => name);
  const parts = [fieldsOf(tableOf(plan)), mapping.fileFormat, mapping.isNew, absent, joinKey];
  return hash('sha256', JSON.stringify(parts)).slice(0, 32);
}

/** What an earlier run prepared, if it is all there, fits the plan, and is in no version. */
export async function findPrepared(plan: WritePlan, answer: JsonValue): Promise<PreparedDraft | undefined> {
  const prepared = PREPARED.safeParse(answer).data;
  const isUsable =
    prepared?.shape === resumeDigest(plan) &&
    prepared.version <= (plan.head?.table.version ?? 0) &&
    (await hasFiles(plan.folder, prepared.files)) &&
    typeof (await findCommit(plan.folder, prepared.id, prepared.version)) !== 'number';
  return isUsable ? prepared : undefined;
}

export class LanceWriter implements Writer {
  readonly maxConcurrency = 1;
  readonly isStaged = true;
  readonly commitId: string;
  readonly #draft: Draft;
  readonly #fragments: FragmentWriter;
  /** Absent when no stored row can share a key with the run's. */
  readonly #join: KeyJoin | undefined;
  readonly #kept: KeptColumns | undefined;

  constructor(
    private readonly plan: WritePlan,
    private readonly context: RunContext,
    private readonly resumed?: PreparedDraft,
  ) {
    const { folder, head, mapping, mergeKey, appendKey, jobId } = plan;
    const { id, version } = resumed ?? { id: randomUUID(), version: head?.table.version ?? 0 };
    this.#draft = new Draft(folder, { id, jobId, version }, resumed?.files);
    this.commitId = commitIdOf(this.#draft.owner);
    const earlier = resumed?.fragments.map((text) => Message.decode(Buffer.from(text, 'base64'))) ?? [];
    this.#fragments = new FragmentWriter({ draft: this.#draft, mapping, table: tableOf(plan) }, earlier);
    if (mergeKey && head?.rowCount) {
      this.#join = new KeyJoin(describeColumns(mapping.plain, mergeKey, folder.display));
      this.#kept = mapping.absent.length > 0 ? new KeptColumns(mapping, mergeKey) : undefined;
    } else if (appendKey && head) {
      this.#join = new KeyJoin(describeColumns(mapping.plain, appendKey, folder.display));
    }
  }

  async begin(): Promise<void> {
    const { folder, head, commits } = this.plan;
    commits.begin(head?.manifest);
    await this.#draft.begin();
    for (const name of this.#draft.kept.filter((it) => it.endsWith(KEYS_ENDING))) {
      const file = await folder.store.stat(folder.pathOf(name));
      if (!file) {
        throw this.#conflict('was cleaned up');
      }
      await this.#join?.load(readChunks(folder.store, file));
    }
  }

  async write(batch: RecordBatch): Promise<void> {
    this.#join?.add(batch, this.#kept?.hold(batch));
    if (!this.#kept) {
      await this.#fragments.write(wholeRows(this.plan.mapping, batch));
    }
  }

  delete(keys: RecordBatch): Promise<void> {
    this.#join?.add(keys);
    return Promise.resolve();
  }

  /** Gives nothing while rows wait for their kept columns, since those rows are only in temporary space. */
  async prepare(): Promise<PreparedDraft | undefined> {
    if (this.#kept || !this.#fragments.mayEnd) {
      return undefined;
    }
    const draft = this.#draft;
    const fragments = (await this.#fragments.end()).map((fragment) => fragment.encode().toString('base64'));
    if (this.#join?.isSaved === false) {
      const file = await draft.stage(`data/${draft.newStem()}${KEYS_ENDING}`);
      await this.#join.save((bytes) => file.write(bytes));
      await file.seal();
    }
    await draft.keep();
    const { id, version } = draft.owner;
    return { format: 1, id, version, shape: resumeDigest(this.plan), fragments, files: [...draft.kept] };
  }

  async finish(): Promise<void> {
    for (let tries = 1; !(await this.#tryCommit(tries === 1)); tries++) {
      if (tries === MAX_COMMITS) {
        throw this.#conflict('kept changing');
      }
    }
    await this.plan.afterCommit();
  }

  async close(): Promise<void> {
    this.#join?.close();
    this.#kept?.close();
    await this.#fragments.idle();
    await this.#draft.close();
  }

  /** The keys are matched against the very version that the commit follows, so no other writer can double one. */
  async #tryCommit(isFirst: boolean): Promise<boolean> {
    const { folder, mapping, template, commits } = this.plan;
    const { signal } = this.context;
    if (this.#kept && !isFirst) {
      throw this.#conflict('changed');
    }
    const head = await readHead(folder);
    this.#checkFits(head);
    const deleted = await this.#merge(head);
    const added = await this.#fragments.end();
    if (!mapping.isNew && added.length + deleted.size === 0) {
      return true;
    }
    signal.throwIfAborted();
    await this.#draft.publish();
    await this.#checkKept();
    const change = { id: this.#draft.owner.id, template, replaces: mapping.isNew, added, deleted };
    const version = await prepareVersion(head?.manifest, change, (name, bytes) =>
      this.#draft.add(name, bytes),
    );
    // A clean-up frees the numbers of old versions, so winning the next number does not prove that `head` is the latest.
    const isLatest = (await readHead(folder))?.table.version === head?.table.version;
    signal.throwIfAborted();
    if (!isLatest || !(await this.#draft.commit(version))) {
      return false;
    }
    await commits.committed(head?.manifest, version.manifest, mapping.isNew);
    return true;
  }

  async #checkKept(): Promise<void> {
    const { folder } = this.plan;
    const { owner, kept } = this.#draft;
    if (!(await hasFiles(folder, kept))) {
      throw this.#conflict('was cleaned up');
    }
    // The killed run's own commit may have reached the store late.
    if (this.resumed && typeof (await findCommit(folder, owner.id, owner.version)) === 'number') {
      throw this.#conflict("got the last run's rows");
    }
  }

  async #merge(head: Head | undefined): Promise<DeletedRows> {
    const { appendKey } = this.plan;
    // The engine has looked an append's keys up in the version at which the draft began.
    if (!this.#join || !head || (appendKey && head.table.version === this.#draft.owner.version)) {
      return new Map();
    }
    const { signal } = this.context;
    const deleted = await this.#join.match(head.table, head.manifest, signal, this.#kept?.onMatch);
    if (appendKey && deleted.size > 0) {
      throw this.#conflict("got rows with some of the job's keys");
    }
    for await (const batch of this.#kept?.complete(head.table) ?? []) {
      signal.throwIfAborted();
      await this.#fragments.write(batch);
    }
    return deleted;
  }

  /** Whether what was staged for the planned version can follow this one. */
  #checkFits(head: Head | undefined): void {
    const { head: planned, mapping, mergeKey, folder } = this.plan;
    if (!head || !planned) {
      if (head !== planned) {
        throw this.#conflict(head ? 'was created' : 'was removed');
      }
      return;
    }
    checkWritable(head.manifest, folder.display);
    const isSame =
      fieldsOf(head.manifest) === fieldsOf(planned.manifest) &&
      fileFormatOf(head.manifest) === mapping.fileFormat;
    if (!mapping.isNew && !isSame) {
      throw this.#conflict('got another schema');
    }
    if (mergeKey && !this.#join && head.rowCount > 0) {
      throw this.#conflict('got rows');
    }
  }

  #conflict(how: string): VecferryError {
    return failed(
      `${this.plan.folder.display} ${how} while this run was writing, so none of its rows were stored`,
      'run the same command again, when no one else writes to the table',
    );
  }
}
