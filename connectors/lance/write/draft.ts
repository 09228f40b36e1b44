// The files of a version that is not committed yet. No reader looks at a file that no manifest lists. A mark in
// the table's folder names the run, so that a later one can tell what a killed run left from a live one's work.
import { createHash, randomUUID } from 'node:crypto';
import { rmdir } from 'node:fs/promises';
import { hostname } from 'node:os';
import { basename } from 'node:path';
import { putFile, type StagedFile } from '../../../src/storage/store.js';
import type { TableFolder } from '../folder.js';
import { encodeManifest, manifestName } from '../format/manifest.js';
import type { Version } from '../format/version.js';

/** Format 1: the run's id, its host, its process and its start. */
const MARK = /^_vecferry-1\.([\da-f-]{36})\.([\da-f]+)\.(\d+)\.(\d+)$/;
const HOST = createHash('sha256').update(hostname()).digest('hex').slice(0, 12);
/** A run on another host cannot be asked whether it lives. */
const LONGEST_RUN_MS = 7 * 24 * 3600e3;
const VERSION_HINT = '_versions/latest_version_hint.json';

interface Mark {
  readonly path: string;
  readonly id: string;
  readonly isLive: boolean;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

async function marksIn(folder: TableFolder): Promise<Mark[]> {
  const marks: Mark[] = [];
  for await (const { path } of folder.store.list(folder.path, 1)) {
    const [, id, host, pid, started] = MARK.exec(basename(path)) ?? [];
    if (id) {
      const isLive =
        Date.now() - Number(started) < LONGEST_RUN_MS && (host !== HOST || isRunning(Number(pid)));
      marks.push({ path, id, isLive });
    }
  }
  return marks;
}

/** Whether a folder with no version holds nothing but what unfinished runs put there. */
export async function isVacant(folder: TableFolder): Promise<boolean> {
  if (folder.path !== '' && (await folder.store.stat(folder.path))) {
    return false;
  }
  const ids = (await marksIn(folder)).map((mark) => mark.id);
  for await (const { path } of folder.store.list(folder.path)) {
    const name = basename(path);
    if (
      !MARK.test(name) &&
      !/\.vecferry-staged$|^\.DS_Store$/.test(name) &&
      !ids.some((id) => name.includes(id))
    ) {
      return false;
    }
  }
  return true;
}

export class Draft {
  readonly id = randomUUID();
  readonly #mark: string;
  readonly #staged = new Map<string, StagedFile>();
  /** Files that are in place, and that no version of ours can list yet. */
  #unlisted: string[] = [];
  #madeFolder = false;
  #dataFiles = 0;

  constructor(private readonly folder: TableFolder) {
    this.#mark = folder.pathOf(`_vecferry-1.${this.id}.${HOST}.${process.pid}.${Date.now()}`);
  }

  /** Marks the folder, and clears what killed runs left. */
  async begin(): Promise<void> {
    const { folder } = this;
    this.#madeFolder = folder.isOnDisk && !(await folder.store.isFolder(folder.path));
    await putFile(folder.store, this.#mark, Buffer.from('A vecferry run is writing here, or was killed.\n'));
    const dead = (await marksIn(folder)).filter((mark) => !mark.isLive);
    if (dead.length === 0) {
      return;
    }
    const isLeft = (path: string): boolean =>
      dead.some((mark) => path !== mark.path && basename(path).includes(mark.id));
    await folder.store.clearStaged(folder.path, Infinity, isLeft);
    // In a table, a killed run may have committed its files. Lance's clean-up knows which it did not.
    for await (const { path } of (await folder.isTable()) ? [] : folder.store.list(folder.path)) {
      await folder.store.remove(isLeft(path) ? [path] : []);
    }
    await folder.store.remove(dead.map((mark) => mark.path));
  }

  /** The name of a new data file, without its ending. */
  newStem(): string {
    return `${this.id}-${this.#dataFiles++}`;
  }

  /** The caller seals the file. */
  async stage(name: string): Promise<StagedFile> {
    const file = await this.folder.store.stage(this.folder.pathOf(name));
    this.#staged.set(this.folder.pathOf(name), file);
    return file;
  }

  /** Puts a whole file in place. */
  async add(name: string, bytes: Uint8Array): Promise<void> {
    this.#unlisted.push(this.folder.pathOf(name));
    await putFile(this.folder.store, this.folder.pathOf(name), bytes);
  }

  async publish(): Promise<void> {
    for (const [path, file] of this.#staged) {
      this.#unlisted.push(path);
      await file.publish();
    }
    this.#staged.clear();
  }

  /** Answers false when another writer took the version's number. */
  async commit({ number, manifest }: Version): Promise<boolean> {
    const { store } = this.folder;
    const [path, bytes] = [
      this.folder.pathOf(manifestName(number, manifest.countsDown)),
      encodeManifest(manifest),
    ];
    // If this call fails, the version may exist all the same, and its files must stay.
    const files = this.#unlisted.splice(0);
    // A write that is repeated after a lost reply finds its own first try.
    const taken = (await store.create(path, bytes)) ? undefined : ((await store.stat(path)) ?? 'gone');
    if (taken && (taken === 'gone' || !bytes.equals(await store.read(taken, 0, taken.size)))) {
      this.#unlisted = files;
      return false;
    }
    await this.#updateHint(number).catch(() => undefined);
    return true;
  }

  /** Removes the mark, and whatever was not committed. */
  async close(): Promise<void> {
    for (const file of this.#staged.values()) {
      await file.discard();
    }
    await this.folder.store.remove(this.#unlisted.splice(0));
    await this.folder.store.remove([this.#mark]);
    for (const name of this.#madeFolder ? ['data', '_transactions', '_versions', ''] : []) {
      await rmdir(this.folder.pathOf(name)).catch(() => undefined);
    }
  }

  /** Readers search upward from the hint, so one that is behind only slows them. */
  async #updateHint(version: number): Promise<void> {
    const path = this.folder.pathOf(VERSION_HINT);
    if (await this.folder.store.stat(path)) {
      await putFile(this.folder.store, path, Buffer.from(JSON.stringify({ version })));
    }
  }
}
