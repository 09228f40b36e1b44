// The manifest, transaction and deletion files of a table's next version, as Lance's format specifies them.
import { randomInt } from 'node:crypto';
import { Field, makeBatch, makeColumn, Schema, Table, tableToIPC, Uint32 } from 'vecferry/connector';
import { FLAGS } from './features.js';
import { DELETIONS, FRAGMENT, type Manifest, MANIFEST } from './manifest.js';
import { type Fields, Message } from './message.js';

export const TRANSACTION = {
  readVersion: 1,
  id: 2,
  append: 100,
  delete: 101,
  overwrite: 102,
  rewrite: 104,
  update: 108,
} as const;

/** What a run did to the table. */
export interface TableChange {
  /** A UUID. */
  readonly id: string;
  /** A manifest that Lance wrote for the rows' schema. */
  readonly template: Manifest;
  readonly replaces: boolean;
  /** New fragments, with no ids yet. */
  readonly added: readonly Message[];
  /** For each fragment that loses rows: the offsets of all its deleted rows, old and new. */
  readonly deleted: ReadonlyMap<number, () => Uint32Array>;
}

/** Stores a file that the version needs, under its name in the table. */
type PutFile = (name: string, bytes: Uint8Array) => Promise<void>;

function deletionFile(offsets: Uint32Array): Uint8Array {
  const schema = new Schema([new Field('row_id', new Uint32(), false)]);
  const column = makeColumn(new Uint32(), offsets.length, { values: offsets });
  return tableToIPC(new Table(makeBatch(schema, offsets.length, [column])), 'file');
}

/** The old fragments that stay, those of them that lost rows, and the ids of those that lost all. */
async function applyDeletions(
  head: Message,
  { deleted }: TableChange,
  put: PutFile,
): Promise<{ kept: Message[]; updated: Message[]; removed: number[] }> {
  const kept: Message[] = [];
  const updated: Message[] = [];
  const removed: number[] = [];
  const readVersion = head.number(MANIFEST.version);
  for (const fragment of head.messages(MANIFEST.fragments)) {
    const id = fragment.number(FRAGMENT.id);
    const offsets = deleted.get(id)?.();
    if (!offsets) {
      kept.push(fragment);
    } else if (offsets.length === fragment.number(FRAGMENT.rows)) {
      removed.push(id);
    } else {
      const fileId = randomInt(1, 2 ** 48 - 1);
      await put(`_deletions/${id}-${readVersion}-${fileId}.arrow`, deletionFile(offsets));
      const file = {
        [DELETIONS.readVersion]: readVersion,
        [DELETIONS.id]: fileId,
        [DELETIONS.rows]: offsets.length,
      };
      updated.push(fragment.with({ [FRAGMENT.deletions]: Message.of(file) }));
      kept.push(updated[updated.length - 1]);
    }
  }
  return { kept, updated, removed };
}

/** A fragment's stable row ids, and the version in which its rows were created and last updated. */
function lineage(firstRowId: number, rows: number, version: number): Fields {
  const range = (start: number): Message => Message.of({ 1: Message.of({ 1: start, 2: start + rows }) });
  const versions = Message.of({ 1: Message.of({ 1: range(0), 2: version }) });
  return {
    [FRAGMENT.rowIds]: Message.of({ 1: range(firstRowId) }),
    [FRAGMENT.updatedAt]: versions,
    [FRAGMENT.createdAt]: versions,
  };
}

/** Ids are never used twice in a table's history, because readers cache by them. */
function numberFragments(head: Message, added: readonly Message[]): { added: Message[]; counters: Fields } {
  const listed = head.messages(MANIFEST.fragments).map((fragment) => fragment.number(FRAGMENT.id));
  let lastId = [...listed, ...head.numbers(MANIFEST.maxFragmentId)].reduce((a, b) => Math.max(a, b), -1);
  let nextRowId = head.number(MANIFEST.nextRowId);
  const isStable = (head.number(MANIFEST.readerFlags) & FLAGS.stableRowIds) !== 0;
  const numbered = added.map((fragment) => {
    const rows = fragment.number(FRAGMENT.rows);
    const ids = isStable ? lineage(nextRowId, rows, head.number(MANIFEST.version) + 1) : {};
    nextRowId += isStable ? rows : 0;
    return fragment.with({ [FRAGMENT.id]: ++lastId, ...ids });
  });
  const counters = {
    [MANIFEST.maxFragmentId]: lastId < 0 ? undefined : lastId,
    [MANIFEST.nextRowId]: nextRowId,
  };
  return { added: numbered, counters };
}

/** The transaction's operation, which other writers read to learn whether their own commit can follow this one. */
function operationOf(change: TableChange, updated: Message[], removed: number[]): Fields {
  const { replaces, added, template } = change;
  if (replaces) {
    const [fields, metadata] = [MANIFEST.fields, MANIFEST.schemaMetadata].map((id) =>
      template.message.buffers(id),
    );
    return { [TRANSACTION.overwrite]: Message.of({ 1: added, 2: fields, 3: metadata }) };
  }
  if (updated.length + removed.length === 0) {
    return { [TRANSACTION.append]: Message.of({ 1: added }) };
  }
  return added.length === 0
    ? { [TRANSACTION.delete]: Message.of({ 1: updated, 2: removed }) }
    : { [TRANSACTION.update]: Message.of({ 1: removed, 2: updated, 3: added }) };
}

/** Stores all that the version after `head` needs, except its manifest. Indexes go on covering what they did. */
export async function prepareVersion(
  head: Manifest | undefined,
  change: TableChange,
  put: PutFile,
): Promise<Manifest> {
  const { replaces, template } = change;
  const before = head?.message ?? Message.of({});
  const readVersion = before.number(MANIFEST.version);
  const { kept, updated, removed } = await applyDeletions(before, change, put);
  const { added, counters } = numberFragments(before, change.added);
  const fragments = replaces ? added : [...kept, ...added];

  const transactionFile = `${readVersion}-${change.id}.txn`;
  const transaction = Message.of({
    [TRANSACTION.readVersion]: readVersion,
    [TRANSACTION.id]: change.id,
    ...operationOf(change, updated, removed),
  });
  await put(`_transactions/${transactionFile}`, transaction.encode());

  const copied = [
    MANIFEST.writer,
    ...(replaces ? [MANIFEST.fields, MANIFEST.schemaMetadata, MANIFEST.dataFormat] : []),
  ];
  const dropped = FLAGS.deletions | FLAGS.noTransactionFiles | (replaces ? FLAGS.rowAddressIndexes : 0);
  const gained = fragments.some((fragment) => fragment.has(FRAGMENT.deletions)) ? FLAGS.deletions : 0;
  const now = Date.now();
  const message = before.with({
    ...Object.fromEntries(copied.map((id) => [id, template.message.buffers(id)])),
    ...counters,
    [MANIFEST.fragments]: fragments,
    [MANIFEST.version]: readVersion + 1,
    [MANIFEST.timestamp]: Message.of({ 1: Math.floor(now / 1000), 2: (now % 1000) * 1e6 }),
    [MANIFEST.readerFlags]: (before.number(MANIFEST.readerFlags) & ~dropped) | gained,
    [MANIFEST.writerFlags]: (before.number(MANIFEST.writerFlags) & ~dropped) | gained,
    [MANIFEST.transactionFile]: transactionFile,
    [MANIFEST.tag]: undefined,
    [MANIFEST.auxiliaryAt]: undefined,
    [MANIFEST.transactionAt]: undefined,
    [MANIFEST.oldTransactionAt]: undefined,
  });
  return { message, indexes: replaces ? undefined : head?.indexes, countsDown: head?.countsDown ?? true };
}
