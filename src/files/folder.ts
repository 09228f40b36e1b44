// A folder that runs write parts into: what is there, and how a run's files take effect together.
import { posix } from 'node:path';
import { forEachLimited } from '../core/async/concurrency.js';
import { failed } from '../core/errors.js';
import { joinPath, listAll, putFile, type SealedFile, type Store } from '../storage/store.js';
import { type FileSet, folderSet, listFolder, tableFiles } from './find.js';
import type { OutputFormat } from './format.js';
import { isVoid, markerName, markersIn, runOfPart, SUCCESS } from './parts.js';

export class PartFolder {
  constructor(
    private readonly store: Store,
    private readonly path: string,
    private readonly format: Pick<OutputFormat, 'extension' | 'extensions'>,
  ) {}

  /** The data files that are there now, whoever wrote them. */
  async list(): Promise<FileSet> {
    return folderSet(this.path, await listFolder(this.store, this.path), tableFiles(this.format));
  }

  /** Whether vecferry wrote this file. With `jobId`: whether that job did. */
  isPart(path: string, jobId = ''): boolean {
    return runOfPart(path, this.path, this.format.extension)?.endsWith(jobId) === true;
  }

  /** Undoes a run that was killed before its commit, and completes one killed after it. The `kept` files stay staged. */
  async recover(kept: ReadonlyMap<string, SealedFile> = new Map()): Promise<void> {
    await this.store.clearStaged(this.path, Infinity, (path) => this.isPart(path) && !kept.has(path));
    await this.#applyMarkers();
  }

  /** Whether the run was committed. If so, `completes` also does the clean-up that the run may have left undone. */
  async wasCommitted(run: string, completes: boolean): Promise<boolean> {
    const paths = await this.#paths();
    const markers = markersIn(paths);
    const has = (kind: string): boolean =>
      markers.some((marker) => marker.run === run && marker.kind === kind);
    // Markers hide only vecferry's own parts. A replace that stopped while it removed other writers' parts must be
    // repeated.
    const isHalfDone = has('replaces') && (await this.list()).files.some(({ path }) => !this.isPart(path));
    const isCommitted =
      paths.some((path) => runOfPart(path, this.path, this.format.extension) === run) &&
      !has('pending') &&
      !isHalfDone;
    if (isCommitted && completes && !paths.includes(this.#at(SUCCESS))) {
      await this.#applyMarkers();
      await putFile(this.store, this.#at(SUCCESS), new Uint8Array());
    }
    return isCommitted;
  }

  async #applyMarkers(): Promise<void> {
    const paths = await this.#paths();
    const markers = markersIn(paths).filter(({ path }) => this.#at(posix.basename(path)) === path);
    await this.store.remove(paths.filter((path) => isVoid(path, markers)));
    // `replaces` is removed first, since it would take effect if it were left without its `pending`.
    for (const kind of ['replaces', 'pending']) {
      await this.store.remove(markers.filter((marker) => marker.kind === kind).map(({ path }) => path));
    }
  }

  /** Throws if the folder has a data file other than these. */
  async checkNoneAdded(found: readonly string[]): Promise<void> {
    const known = new Set(found);
    const added = (await this.list()).files.find(({ path }) => !known.has(path));
    if (added) {
      throw failed(
        `someone added ${this.store.display(added.path)} during this run, so none of its rows were stored`,
        'run again when no one else writes there',
      );
    }
  }

  /** Publishes a run's files and commits them. In mode `replace`, it then removes the `replaced` files, and no others. */
  async publish(
    run: string,
    staged: ReadonlyMap<string, SealedFile>,
    replaced: readonly string[] | undefined,
  ): Promise<void> {
    const { store } = this;
    const [pending, replacing] = (['pending', 'replaces'] as const).map((kind) =>
      this.#at(markerName(run, this.format.extension, kind)),
    );
    for (const marker of replaced ? [pending, replacing] : [pending]) {
      await putFile(store, marker, new Uint8Array());
    }
    await store.remove([this.#at(SUCCESS)]);
    await forEachLimited([...staged.values()], (file) => file.publish());
    const paths = new Set(await this.#paths());
    if (![pending, ...staged.keys()].every((path) => paths.has(path))) {
      await store.remove([...staged.keys()]);
      throw failed(`another run changed ${store.display(this.path)} during this one`, 'run one at a time');
    }
    // Removing this marker is the commit.
    await store.remove([pending]);
    if (replaced) {
      await store.remove(replaced);
      await store.remove([replacing]);
    }
    await putFile(store, this.#at(SUCCESS), new Uint8Array());
  }

  #at(name: string): string {
    return joinPath(this.path, name);
  }

  async #paths(): Promise<string[]> {
    return (await listAll(this.store, this.path)).map(({ path }) => path);
  }
}
