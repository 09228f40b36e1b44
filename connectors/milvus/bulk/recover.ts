// Finds out what became of the imports that an earlier run began, before this one counts or writes a row.
import { invalid, type RecoveredImport } from 'vecferry/connector';
import { refresh } from '../server/admin.js';
import { type Connection, forCollection } from '../server/connection.js';
import { chooseApi } from './choose-api.js';
import { awaitImportFlush } from './gate.js';
import { clearNotes, type FileNote, type ImportOwner, readNotes } from './notes.js';
import type { BulkOptions } from './options.js';
import { requestGraceMs } from './queue.js';
import { openStaging, type Staging } from './staging.js';
import { TaskWatch } from './watch.js';

/** The rows that one file's import added. Undefined when that cannot be told. */
async function outcomeOf(
  note: FileNote,
  watch: TaskWatch,
  staging: Staging | undefined,
  graceMs: number,
): Promise<number | undefined> {
  if (note.state === 'done' || note.state === 'failed') {
    return note.state === 'done' ? note.rows : 0;
  }
  const age = Date.now() - note.at;
  let lookup =
    note.state === 'running'
      ? { id: note.tasks.at(-1) ?? '' }
      : await watch.find(note.path, graceMs - Math.max(0, age));
  if (typeof lookup === 'string' && note.staged) {
    await staging?.store.remove([note.path]);
    lookup = await watch.find(note.path);
  }
  if (typeof lookup === 'string') {
    return lookup === 'absent' && age < watch.api.taskRetentionMs ? 0 : undefined;
  }
  const task = await watch.follow(lookup.id);
  return task && (task.status === 'done' ? (task.rows ?? note.rows) : 0);
}

/**
 * Waits until none of an earlier run's imports is running or can still begin, makes their rows searchable, and removes
 * their files. The notes are cleared once `record` has the outcome. With no notes, it is not called.
 */
export async function recoverImports(
  main: Connection,
  options: BulkOptions,
  { notes, jobId }: ImportOwner,
  record?: (leftovers: ReadonlyMap<string, RecoveredImport>) => Promise<void>,
): Promise<void> {
  const found = await readNotes(notes);
  if (!found) {
    return;
  }
  const { head, files } = found;
  const { context } = main;
  if (head.cluster !== options.zilliz?.cluster_id) {
    throw invalid(
      `an earlier run left imports ${head.cluster === undefined ? 'that did not go through Zilliz Cloud' : `on the cluster ${head.cluster}`}`,
      'run once more with the target.zilliz that it had',
    );
  }
  const connection = forCollection(main, head.collection);
  const leftovers = new Map<string, RecoveredImport>();
  const staging = await openStaging({ ...options, staging: head.staging }, jobId, context);
  try {
    if ((await connection.ask('HasCollection')).value) {
      context.info(`finding out what became of the imports that an earlier run began`);
      const known = new Set([...head.known, ...files.flatMap(({ tasks }) => tasks)]);
      const watch = new TaskWatch(await chooseApi(connection, options), context, known);
      for (const note of files) {
        const rows = await outcomeOf(note, watch, staging, requestGraceMs(connection, note));
        const before = leftovers.get(note.ticket ?? '') ?? { rows: 0, isSure: true };
        const isSure = before.isSure && rows !== undefined;
        leftovers.set(note.ticket ?? '', { rows: before.rows + (rows ?? 0), isSure });
      }
      await staging?.clear();
      if ([...leftovers.values()].some(({ isSure }) => !isSure)) {
        await watch.awaitAll(await watch.api.list());
      }
      if ([...leftovers.values()].some(({ rows, isSure }) => rows > 0 || !isSure)) {
        await awaitImportFlush(connection);
      }
      await refresh(connection);
    } else {
      await staging?.clear();
    }
  } finally {
    await staging?.store.close();
  }
  await record?.(leftovers);
  await clearNotes(notes);
}
