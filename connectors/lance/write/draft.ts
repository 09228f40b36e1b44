// The files of a version that is not committed yet. No reader looks at a file that no manifest lists.
import { randomBytes } from 'node:crypto';
import { rmdir } from 'node:fs/promises';
import { putFile, type StagedFile } from 'vecferry/connector';
import type { TableFolder } from '../folder.js';
import { encodeManifest, type Manifest, MANIFEST, manifestName } from '../format/manifest.js';
import {
  clearAbandoned,
  clearDraft,
  type DraftOwner,
  KEYS_ENDING,
  markerName,
  markersIn,
  NO_PROCESS,
} from './markers.js';

const VERSION_HINT = '_versions/latest_version_hint.json';
const MARKER_TEXT = Buffer.from('A vecferry run is writing here, or was stopped.\n');

export class Draft {
  readonly #marker: string;
  /** Starts each data file's name. It is random, so that a run which resumes another's draft reuses no name. */
  readonly #stem: string;
  readonly #staged = new Map<string, StagedFile>();
  /** Files that are in place, and that no version of ours can list yet. */
  #unlisted: string[] = [];
  #outcome: 'open' | 'in doubt' | 'committed' = 'open';
  #madeFolder = false;
  #dataFiles = 0;

  /** Files go by their names in the table's folder. `kept` starts as those that an earlier run prepared. */
  constructor(
    private readonly folder: TableFolder,
    readonly owner: DraftOwner,
    /** Files that are in place, and stay for the next run unless this one commits. */
    readonly kept: string[],
  ) {
    this.#marker = folder.pathOf(markerName(owner, process.pid));
    this.#stem = `${owner.id}-${randomBytes(4).toString('hex')}`;
  }

  /** Writes this draft's marker, and clears what stopped runs left. */
  async begin(): Promise<void> {
    const { folder, owner } = this;
    this.#madeFolder = folder.isOnDisk && !(await folder.store.isFolder(folder.path));
    await putFile(folder.store, this.#marker, MARKER_TEXT);
    const markers = await markersIn(folder);
    const earlier = markers.filter(({ id, path }) => id === owner.id && path !== this.#marker);
    if (earlier.length > 0) {
      await clearDraft(folder, owner, new Set(this.#pathsOf(this.kept)));
      await folder.store.remove(earlier.map(({ path }) => path));
    }
    await clearAbandoned(folder, owner, markers);
  }

  /** The name of a new data file, without its ending. */
  newStem(): string {
    return `${this.#stem}-${this.#dataFiles++}`;
  }

  /** Opens a file that stays out of sight until `publish`. The caller seals it. */
  async stage(name: string): Promise<StagedFile> {
    const file = await this.folder.store.stage(this.folder.pathOf(name));
    this.#staged.set(name, file);
    return file;
  }

  /** Puts a whole file in place. */
  async add(name: string, bytes: Uint8Array): Promise<void> {
    this.#unlisted.push(name);
    await putFile(this.folder.store, this.folder.pathOf(name), bytes);
  }

  async publish(): Promise<void> {
    for (const [name, file] of this.#staged) {
      this.#unlisted.push(name);
      await file.publish();
    }
    this.#staged.clear();
  }

  /** Puts the sealed files in place, where they outlive the process. */
  async keep(): Promise<void> {
    await this.publish();
    this.kept.push(...this.#unlisted.splice(0));
  }

  /** Returns false when another writer took the version's number. */
  async commit(manifest: Manifest): Promise<boolean> {
    const { folder } = this;
    const number = manifest.message.number(MANIFEST.version);
    const name = manifestName(number, manifest.countsDown);
    const bytes = encodeManifest(manifest);
    // If this call fails, the version may exist all the same, and its files must stay.
    this.#outcome = 'in doubt';
    // A write that is repeated after a lost reply finds its own first try.
    if (
      !(await folder.store.create(folder.pathOf(name), bytes)) &&
      !(await folder.readFile(name))?.equals(bytes)
    ) {
      this.#outcome = 'open';
      return false;
    }
    this.#outcome = 'committed';
    await this.#updateHint(number).catch(() => undefined);
    return true;
  }

  /** Removes what was neither prepared nor committed. A marker stays as long as files remain that may be in no version. */
  async close(): Promise<void> {
    const { store } = this.folder;
    for (const file of this.#staged.values()) {
      await file.discard();
    }
    if (this.#outcome === 'committed') {
      await store.remove(this.#pathsOf(this.kept.filter((name) => name.endsWith(KEYS_ENDING))));
    } else if (this.#outcome === 'in doubt' || this.kept.length > 0) {
      await putFile(store, this.folder.pathOf(markerName(this.owner, NO_PROCESS)), MARKER_TEXT);
    }
    await store.remove(this.#outcome === 'open' ? this.#pathsOf(this.#unlisted.splice(0)) : []);
    await store.remove([this.#marker]);
    for (const name of this.#madeFolder ? ['data', '_transactions', '_versions', ''] : []) {
      await rmdir(this.folder.pathOf(name)).catch(() => undefined);
    }
  }

  #pathsOf(names: readonly string[]): string[] {
    return names.map((name) => this.folder.pathOf(name));
  }

  /** Readers search upward from the hint, so one that is behind only slows them. */
  async #updateHint(version: number): Promise<void> {
    const path = this.folder.pathOf(VERSION_HINT);
    if (await this.folder.store.stat(path)) {
      await putFile(this.folder.store, path, Buffer.from(JSON.stringify({ version })));
    }
  }
}
