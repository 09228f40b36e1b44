// A set's folder: which of its files are ours, and how a run's take their place.
import { forEachLimited } from '../../../src/core/async/concurrency.js';
import { invalid } from '../../../src/core/errors.js';
import { type FoundFile, listFolder } from '../../../src/files/find.js';
import { joinPath, type StagedFile, type Store } from '../../../src/storage/store.js';
import { isOwnName, type SetManifest, type WholeSet, writeManifest } from '../manifest.js';
import { BufferedFile } from './buffered-file.js';
import { isImageName } from './image-files.js';

export class SetFolder {
  /** Set once the swap has begun, after which the old set cannot be had back. */
  isSwapping = false;
  readonly #staged = new Map<string, StagedFile>();

  constructor(
    readonly store: Store,
    readonly path: string,
    private readonly old: SetManifest | undefined,
  ) {}

  /** The files that are there now under names that a set takes, or that its readers would. Images are left out. */
  async list(): Promise<FoundFile[]> {
    const files: FoundFile[] = [];
    const start = joinPath(this.path, '').length;
    for (const folder of ['', '_vecferry', 'train', 'validation', 'data']) {
      const listed = await listFolder(this.store, joinPath(this.path, folder), 1);
      files.push(...listed.map((file) => ({ ...file, relative: file.path.slice(start) })));
    }
    return files.filter(({ relative }) => isOwnName(relative));
  }

  /** Throws if one of those files is not ours, and is in this set's way. */
  async checkFree(metadataFiles: readonly string[]): Promise<void> {
    const ours = new Set(this.old?.files);
    for (const { path, relative: name } of await this.list()) {
      const isWanted = metadataFiles.includes(name) || !['README.md', 'dataset_info.json'].includes(name);
      if (isWanted && !ours.has(name) && !name.startsWith('_vecferry/')) {
        throw invalid(
          `${this.store.display(path)} is not a file that vecferry wrote, and the set needs that name`,
          'write the set into a folder of its own',
        );
      }
    }
  }

  /** Clears what killed runs staged. */
  recover(): Promise<void> {
    const start = joinPath(this.path, '').length;
    const isOurs = (path: string): boolean => isOwnName(path.slice(start)) || isImageName(path.slice(start));
    return this.store.clearStaged(this.path, 3, isOurs);
  }

  async stage(name: string): Promise<BufferedFile> {
    const file = await this.store.stage(joinPath(this.path, name));
    this.#staged.set(name, file);
    return new BufferedFile(file);
  }

  /** No store swaps several files at once, so the manifest says that there is no set until all are in place. */
  async publish(set: WholeSet): Promise<void> {
    const { store, path } = this;
    const files = [...this.#staged.keys()].sort();
    const stale = (this.old?.files ?? []).filter((name) => !this.#staged.has(name));
    this.isSwapping = true;
    await writeManifest(store, path, { files: [...files, ...stale] });
    await forEachLimited([...this.#staged.values()], (file) => file.publish());
    await store.remove(stale.map((name) => joinPath(path, name)));
    await writeManifest(store, path, { files, set });
  }

  async discard(): Promise<void> {
    // The last first, so that the file which made a folder finds it empty.
    for (const file of [...this.#staged.values()].reverse()) {
      await file.discard();
    }
  }
}
