// All that a run writes and deletes becomes one new version, at `finish`.
import { hash, randomUUID } from 'node:crypto';
import type { JsonValue, RecordBatch, RunContext, VecferryError, Writer } from 'vecferry/connector';
import { failed, listAll, readChunks, z } from 'vecferry/connector';
import type { TableFolder } from '../folder.js';
import { checkWritable } from '../format/features.js';
import { FIELD, fileFormatOf, type Manifest, MANIFEST } from '../format/manifest.js';
import { Message } from '../format/message.js';
import { prepareVersion } from '../format/version.js';
import { type TableMapping, wholeRows } from '../mapping.js';
import { peekHead, type PinnedTable, readHead } from '../table.js';
import { readSchema } from '../types.js';
import { commitIdOf, type CommitTracker, isCommitted } from './commits.js';
import { Draft } from './draft.js';
import { FragmentWriter } from './fragments.js';
import { KeptColumns } from './kept-columns.js';
import { type DeletedRows, KeyJoin } from './key-join.js';
import { KEYS_ENDING } from './markers.js';

const MAX_COMMITS = 20;

interface WritePlan {
  readonly folder: TableFolder;
  /** The version that the plan was made for. */
  readonly head: PinnedTable | undefined;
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

/** What `prepare` answers: the fragments that are in the table's folder already, though no version lists them. */
const PREPARED = z.object({
  format: z.literal(1),
  id: z.uuid(),
  version: z.number(),
  /** A digest of the schema and the key that the fragments were encoded for. */
  shape: z.string(),
  /** The fragments as a manifest lists them, in base64. */
  fragments: z.array(z.string()),
  /** The names in the table's folder of all their files, and of those with their keys. */
  files: z.array(z.string()),
});

export type PreparedDraft = z.output<typeof PREPARED>;

/** Lance's clean-up may remove a file that no version lists. */
async function hasFiles(folder: TableFolder, names: readonly string[]): Promise<boolean> {
  const listed = names.length > 0 ? await listAll(folder.store, folder.pathOf('data')) : [];
  const paths = new Set(listed.map(({ path }) => path));
  return names.every((name) => paths.has(folder.pathOf(name)));
}

/** Lance writes a field's metadata in any order. */
function encodedFields({ message }: Manifest): string {
  const fields = message
    .messages(MANIFEST.fields)
    .map((field) => field.with({ [FIELD.metadata]: undefined }));
  return fields.map((field) => field.encode().toString('hex')).join();
}

/** The manifest whose field ids the new files have. */
function tableOf({ head, mapping, template }: WritePlan): Manifest {
  return head && !mapping.isNew ? head.manifest : template;
}

/** Undefined when no stored row can share a key with the run's. */
function joinKeyOf({ head, mergeKey, appendKey }: WritePlan): readonly string[] | undefined {
  return head?.rowCount && mergeKey ? mergeKey : head && appendKey;
}

/** A digest of all that one run's fragments and saved keys must have in common with the next run's. */
function resumeDigest(plan: WritePlan): string {
  const { mapping } = plan;
  const absent = mapping.absent.map(({ name }) => name);
  const parts = [encodedFields(tableOf(plan)), mapping.fileFormat, mapping.isNew, absent, joinKeyOf(plan)];
  return hash('sha256', JSON.stringify(parts)).slice(0, 32);
}

/** What an earlier run prepared, if it is all there, fits the plan, and is in no version. */
export async function findPrepared(plan: WritePlan, answer: JsonValue): Promise<PreparedDraft | undefined> {
  const prepared = PREPARED.safeParse(answer).data;
  const isUsable =
    prepared?.shape === resumeDigest(plan) &&
    prepared.version <= (plan.head?.version ?? 0) &&
    (await hasFiles(plan.folder, prepared.files)) &&
    !(await isCommitted(plan.folder, prepared));
  return isUsable ? prepared : undefined;
}

export class LanceWriter implements Writer {
  readonly maxConcurrency = 1;
  readonly isStaged = true;
  readonly commitId: string;
  readonly #draft: Draft;
  readonly #fragments: FragmentWriter;
  readonly #join: KeyJoin | undefined;
  readonly #kept: KeptColumns | undefined;

  constructor(
    private readonly plan: WritePlan,
    private readonly context: RunContext,
    private readonly resumed?: PreparedDraft,
  ) {
    const { folder, head, mapping, mergeKey, jobId } = plan;
    const { id, version } = resumed ?? { id: randomUUID(), version: head?.version ?? 0 };
    this.#draft = new Draft(folder, { id, jobId, version }, [...(resumed?.files ?? [])]);
    this.commitId = commitIdOf(this.#draft.owner);
    const earlier = resumed?.fragments.map((text) => Message.decode(Buffer.from(text, 'base64'))) ?? [];
    this.#fragments = new FragmentWriter({ draft: this.#draft, mapping, table: tableOf(plan) }, earlier);
    const key = joinKeyOf(plan);
    this.#join = key && new KeyJoin(readSchema(mapping.plain, key, folder.display).fields);
    this.#kept = key && mergeKey && mapping.absent.length > 0 ? new KeptColumns(mapping, key) : undefined;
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
    const manifest = await prepareVersion(head?.manifest, change, (name, bytes) =>
      this.#draft.add(name, bytes),
    );
    // A clean-up frees the numbers of old versions, so winning the next number does not prove that `head` is the latest.
    const isLatest = (await peekHead(folder))?.version === head?.version;
    signal.throwIfAborted();
    if (!isLatest || !(await this.#draft.commit(manifest))) {
      return false;
    }
    await commits.committed(head?.manifest, manifest, mapping.isNew);
    return true;
  }

  async #checkKept(): Promise<void> {
    const { folder } = this.plan;
    const { owner, kept } = this.#draft;
    if (!(await hasFiles(folder, kept))) {
      throw this.#conflict('was cleaned up');
    }
    // The killed run's own commit may have reached the store late.
    if (this.resumed && (await isCommitted(folder, owner))) {
      throw this.#conflict("got the last run's rows");
    }
  }

  async #merge(head: PinnedTable | undefined): Promise<DeletedRows> {
    const { appendKey } = this.plan;
    // The engine has looked an append's keys up in the version at which the draft began.
    if (!this.#join || !head || (appendKey && head.version === this.#draft.owner.version)) {
      return new Map();
    }
    const { signal } = this.context;
    const deleted = await this.#join.match(head, signal, this.#kept?.onMatch);
    if (appendKey && deleted.size > 0) {
      throw this.#conflict("got rows with some of the job's keys");
    }
    for await (const batch of this.#kept?.complete(head) ?? []) {
      signal.throwIfAborted();
      await this.#fragments.write(batch);
    }
    return deleted;
  }

  /** Whether what was staged for the planned version can follow this one. */
  #checkFits(head: PinnedTable | undefined): void {
    const { head: planned, mapping, mergeKey, folder } = this.plan;
    if (!head || !planned) {
      if (head !== planned) {
        throw this.#conflict(head ? 'was created' : 'was removed');
      }
      return;
    }
    checkWritable(head.manifest, folder.display);
    const isSame =
      encodedFields(head.manifest) === encodedFields(planned.manifest) &&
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
