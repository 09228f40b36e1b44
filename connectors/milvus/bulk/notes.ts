// Records each import in the job's state, from its request until its rows can be searched. docs/state.md has the format.
import type { ImportSetting, Notebook } from 'vecferry/connector';
import { forEachLimited, formatStored, parseStored, z } from 'vecferry/connector';

const HEADER_FILE = 'head.json';
const HINT = "wait until Milvus has ended the collection's imports, remove that folder, and run verify";

const headerSpec = z.object({
  collection: z.string(),
  /** The Zilliz Cloud cluster, which alone can tell the state of its tasks. */
  cluster: z.string().optional(),
  staging: z.string().optional(),
  /** The IDs of the tasks that the collection had before the run. */
  known: z.array(z.string()),
});

const fileSpec = z.object({
  /** The caller's ID for the input file that the rows came from. */
  ticket: z.string().optional(),
  path: z.string(),
  /** The file is ours, and can be removed. */
  staged: z.boolean(),
  rows: z.number(),
  /** `asking` is written before the request is sent. */
  state: z.enum(['asking', 'running', 'done', 'failed']),
  /** When its import was last requested. */
  at: z.number(),
  /** Task IDs, oldest first. All but the last have failed. */
  tasks: z.array(z.string()),
});

type NotesHeader = z.output<typeof headerSpec>;
export type FileNote = z.output<typeof fileSpec>;

export type ImportOwner = Pick<ImportSetting, 'notes' | 'jobId'>;

/** Write the header before the first file's note. */
export function writeNote(
  notes: Notebook,
  name: 'head' | number,
  note: NotesHeader | FileNote,
): Promise<void> {
  return notes.write(`${name}.json`, formatStored(note));
}

/** Undefined when no import is unsettled. */
export async function readNotes(
  notes: Notebook,
): Promise<{ head: NotesHeader; files: FileNote[] } | undefined> {
  const names = await notes.list();
  if (!names.includes(HEADER_FILE)) {
    await notes.remove(names);
    return undefined;
  }
  const parse = async <Value>(name: string, spec: z.ZodType<Value>): Promise<Value> =>
    parseStored((await notes.read(name)) ?? '', spec, notes.display(name), HINT);
  const files: FileNote[] = [];
  const fileNames = names.filter((name) => name !== HEADER_FILE);
  await forEachLimited(fileNames, async (name) => files.push(await parse(name, fileSpec)));
  return { head: await parse(HEADER_FILE, headerSpec), files };
}

/** The header is removed first, so that a crash cannot leave a part of the notes that passes for all of them. */
export async function clearNotes(notes: Notebook): Promise<void> {
  await notes.remove([HEADER_FILE]);
  await notes.remove(await notes.list());
}
