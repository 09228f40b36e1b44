// The `images/` folder of a set. A file is named by its content, so no key becomes a name, an image that many rows
// share is stored once, and a new set can be written beside the old one without changing it.
import { hash } from 'node:crypto';
import { forEachLimited } from '../../../src/core/async/concurrency.js';
import { TextNumbers } from '../../../src/core/collections/text-numbers.js';
import { joinPath, type Store } from '../../../src/storage/store.js';
import { extensionOf, imageFactsOf, type Sample } from '../sample.js';

const FILES_AT_ONCE = 16;
const REMOVED_AT_ONCE = 1024;

export function isImageName(name: string): boolean {
  return /^images\/[\da-f]{2}\/[\da-f]{32}\.[a-z]+$/.test(name);
}

export class ImageFiles {
  readonly #before = new TextNumbers();
  readonly #written = new TextNumbers();

  private constructor(
    private readonly store: Store,
    private readonly folder: string,
  ) {}

  static async open(store: Store, folder: string): Promise<ImageFiles> {
    const files = new ImageFiles(store, folder);
    for await (const name of files.#names()) {
      files.#before.add(name);
    }
    return files;
  }

  /** Stores the samples' pictures, and gives them paths in their place. */
  async put(samples: readonly Sample[]): Promise<Sample[]> {
    const fresh: [string, Buffer][] = [];
    const nameOf = (bytes: Buffer, format: string): string => {
      const digest = hash('sha256', bytes).slice(0, 32);
      const name = `images/${digest.slice(0, 2)}/${digest}.${extensionOf(format)}`;
      if (this.#written.size === this.#written.add(name)) {
        fresh.push([name, bytes]);
      }
      return name;
    };
    const named = samples.map((sample) => ({
      ...sample,
      pictures: imageFactsOf(sample).map(({ format }, place) =>
        nameOf(sample.pictures[place] as Buffer, format),
      ),
    }));
    const put = ([name, bytes]: [string, Buffer]): Promise<void> =>
      this.store.put(joinPath(this.folder, name), bytes);
    await forEachLimited(fresh, put, FILES_AT_ONCE);
    return named;
  }

  /** Once the new set is published: removes the images that it does not use. */
  sweep(): Promise<void> {
    return this.#before.size > 0 ? this.#keepOnly(this.#written) : Promise.resolve();
  }

  /** Removes the images that this run added. */
  undo(): Promise<void> {
    return this.#written.size > 0 ? this.#keepOnly(this.#before) : Promise.resolve();
  }

  async #keepOnly(kept: TextNumbers): Promise<void> {
    const paths: string[] = [];
    for await (const name of this.#names()) {
      if (kept.find(name) < 0 && paths.push(joinPath(this.folder, name)) === REMOVED_AT_ONCE) {
        await this.store.remove(paths.splice(0));
      }
    }
    await this.store.remove(paths);
  }

  async *#names(): AsyncGenerator<string> {
    const start = joinPath(this.folder, '').length;
    for await (const { path } of this.store.list(joinPath(this.folder, 'images'), 2)) {
      if (isImageName(path.slice(start))) {
        yield path.slice(start);
      }
    }
  }
}
