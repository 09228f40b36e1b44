// A table's folder, on disk or on S3: its files through our store, and the table through LanceDB.
import { mkdtemp, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import type { FileAddress, RunContext, S3Options, Store } from 'vecferry/connector';
import { failed, invalid, joinPath, overStore, parseFileAddress, VecferryError } from 'vecferry/connector';
import { lanceReason } from './errors.js';
import {
  branchPrefix,
  decodeManifest,
  type Manifest,
  manifestName,
  parseManifestPath,
} from './format/manifest.js';
import { connectNative, type NativeTable, type StorageOptions } from './native.js';
import { type LanceRetry, retryOnS3, withRetries } from './retry.js';

/** LanceDB opens only `FOLDER/NAME.lance` with a plain ASCII name, and reads the folder as a URL. */
const PLAIN_NAME = /^\w[\w-]*\.lance$/;

export class TableFolder {
  readonly display: string;
  readonly path: string;
  readonly isOnDisk: boolean;
  /** A temporary folder with a link to a table whose own path LanceDB cannot take. */
  #links: string | undefined;

  private constructor(
    private readonly address: FileAddress,
    readonly store: Store,
    /** Changes when temporary credentials are renewed. */
    readonly storageOptions: () => Promise<StorageOptions | undefined>,
    /** Wraps each call that makes Lance itself read from the store. */
    readonly retry: LanceRetry,
  ) {
    this.display = address.display;
    this.path = address.path;
    this.isOnDisk = address.bucket === undefined;
  }

  static open(address: FileAddress, s3: S3Options | undefined, context: RunContext): Promise<TableFolder> {
    const { bucket } = address;
    return overStore(address, s3, context, async (store) => {
      if (bucket === undefined) {
        const noOptions = (): Promise<undefined> => Promise.resolve(undefined);
        return new TableFolder(address, store, noOptions, (work) => work());
      }
      const { storageOptionsFor } = await import('./storage-options.js');
      // Lance follows no redirect to a bucket's region.
      const options = await storageOptionsFor(bucket, { ...s3, region: store.region });
      return new TableFolder(address, store, options, retryOnS3(address.display, context));
    });
  }

  pathOf(name: string): string {
    return joinPath(this.path, name);
  }

  /** A place that a manifest names, as a path in this table's store. Undefined if it is in another. */
  pathIn(place: string): string | undefined {
    // Lance takes a relative path from the working directory.
    const { bucket, path } = parseFileAddress(place, process.cwd(), []);
    return bucket === this.address.bucket ? path : undefined;
  }

  /** Whether any version was committed. On S3 this is the first request, so that our store, not Lance, words its errors. */
  async isTable(): Promise<boolean> {
    for await (const { path } of this.store.list(this.pathOf('_versions'), 1)) {
      if (parseManifestPath(path)) {
        return true;
      }
    }
    return false;
  }

  /** Opens the latest version, which must exist. */
  async openNative(storageOptions: StorageOptions | undefined): Promise<NativeTable> {
    const [url, name] = await this.#route();
    try {
      const native = await this.retry(async () => {
        const connection = await connectNative(url, storageOptions);
        return connection.openTable(name, []).finally(() => connection.close());
      });
      return withRetries(native, this.retry);
    } catch (error) {
      if (error instanceof VecferryError) {
        throw error;
      }
      throw invalid(
        `cannot open the Lance table ${this.display}: ${lanceReason(error)}`,
        'check that it was copied whole',
      );
    }
  }

  async close(): Promise<void> {
    if (this.#links !== undefined) {
      await rm(this.#links, { recursive: true, force: true });
    }
    await this.store.close();
  }

  /** A whole small file, by its name in the table. Undefined if it is absent. */
  async readFile(name: string): Promise<Buffer | undefined> {
    const file = await this.store.stat(this.pathOf(name));
    return file && this.store.read(file, 0, file.size);
  }

  /** The manifest of one version, or undefined if there is none. */
  async findManifest(version: number, branch?: string): Promise<Manifest | undefined> {
    for (const countsDown of [true, false]) {
      const bytes = await this.readFile(branchPrefix(branch) + manifestName(version, countsDown));
      if (bytes) {
        return decodeManifest(bytes, countsDown);
      }
    }
    return undefined;
  }

  async readManifest(version: number, branch?: string): Promise<Manifest> {
    const manifest = await this.findManifest(version, branch);
    if (!manifest) {
      throw failed(
        `version ${version} of ${this.display} has no manifest`,
        'check that no clean-up removed it',
      );
    }
    return manifest;
  }

  async #route(): Promise<[folderUrl: string, name: string]> {
    const { bucket, path } = this.address;
    if (bucket !== undefined) {
      // The name that LanceDB appends falls into the URL's fragment, which leaves any key as it is.
      return [`s3://${bucket}/${path.split('/').map(encodeURIComponent).join('/')}#`, 'table'];
    }
    if (PLAIN_NAME.test(basename(path)) && !/[?#%]/.test(path)) {
      return [dirname(path), basename(path, '.lance')];
    }
    if (this.#links === undefined) {
      this.#links = await mkdtemp(join(tmpdir(), 'vecferry-'));
      await symlink(path, join(this.#links, 'table.lance'), 'junction');
    }
    return [this.#links, 'table'];
  }
}
