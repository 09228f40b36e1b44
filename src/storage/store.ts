// The interface that the local disk and S3 share, and functions that work on either.
/** A file as it was when it was listed. */
export interface StoredFile {
  /** Absolute on disk; the key on S3. Parts are joined by `/`. */
  readonly path: string;
  readonly size: number;
  /** Changes when the file does. */
  readonly version: string;
  /** On disk: also changes when the file is rewritten by a tool that restores its size and time. */
  readonly stamp?: string;
}

/** A file being written, which no reader sees until it is published. */
export interface StagedFile {
  /** The caller must leave the bytes unchanged until the file is sealed or, with `writesAtOnce`, until this resolves. */
  write(bytes: Uint8Array): Promise<void>;
  readonly writesAtOnce?: boolean;
  /** Ends the writing. What is left for `publish` is quick. */
  seal(): Promise<void>;
  /** After `seal`: makes the unpublished file outlive the process, and returns a token for `Store.adopt`. */
  keep(): Promise<string>;
  /** Puts the whole file in its place at once, replacing any that is there. */
  publish(): Promise<void>;
  /** Safe at any time, and does nothing after `publish`. */
  discard(): Promise<void>;
}

/** A staged file after its `seal`. */
export type SealedFile = Pick<StagedFile, 'keep' | 'publish' | 'discard'>;

/** The local disk, or one S3 bucket. Its calls retry by themselves and throw VecferryErrors. */
export interface Store {
  /** On S3: where the bucket was found, for libraries that bring their own client. */
  readonly region?: string;
  /** A path as users write it. */
  display(path: string): string;
  /** The same text for every path that leads to one place, whether or not something is there. */
  place(path: string): Promise<string>;
  /** Undefined for a folder, or when nothing is there. */
  stat(path: string): Promise<StoredFile | undefined>;
  /** Whether a folder is there, even an empty one. S3 has none. */
  isFolder(path: string): Promise<boolean>;
  /** The files under a folder, down to `depth` levels, in no order. None when it is absent. */
  list(folder: string, depth?: number): AsyncIterable<StoredFile>;
  /** Bytes `start` to `end` (exclusive). Fails if the file has changed since it was listed. `into` has their length. */
  read(file: StoredFile, start: number, end: number, into?: Buffer): Promise<Buffer>;
  /** As `read`, but returns the buffers as they arrived, which spares the copy that joins them. */
  readPieces?(file: StoredFile, start: number, end: number): Promise<Buffer[]>;
  stage(path: string): Promise<StagedFile>;
  /** As `stage`, but moves a local file there and keeps its first `keptBytes`. Undefined if that would take a copy. */
  stageFrom?(path: string, local: string, keptBytes: number): Promise<StagedFile | undefined>;
  /** Writes a small file whole, in the fewest steps, replacing any that is there. */
  put(path: string, bytes: Uint8Array): Promise<void>;
  /** Takes over a staged file by the token from its `keep`. Undefined when the file is gone or incomplete. */
  adopt(path: string, kept: string): Promise<SealedFile | undefined>;
  /** Writes a small file unless one is there, and then returns false. A retry after a lost reply may return false too. */
  create(path: string, bytes: Uint8Array): Promise<boolean>;
  /** Clears what killed runs staged under a folder, for the paths that `isOurs` takes. */
  clearStaged(folder: string, depth: number, isOurs: (path: string) => boolean): Promise<void>;
  /** A path with nothing there is no error. */
  remove(paths: readonly string[]): Promise<void>;
  close(): Promise<void>;
}

/** Drops the inode from the `version` of a file on disk, since it differs between machines and disks. */
export function withoutInode(version: string): string {
  return version.replace(/^\d+-(?=\d+--?\d+$)/, '');
}

export function joinPath(folder: string, name: string): string {
  return folder === '' || folder.endsWith('/') ? folder + name : `${folder}/${name}`;
}

/** A whole file, in pieces that are read one ahead of their use. */
export function readChunks(store: Store, file: StoredFile, chunkBytes = 1 << 20): AsyncGenerator<Buffer> {
  return readRanges({ size: file.size, read: (start, end) => store.read(file, start, end) }, chunkBytes);
}

/** As `readChunks`, for anything that can be read by ranges. */
export async function* readRanges(
  file: { readonly size: number; read(start: number, end: number): Promise<Buffer> },
  chunkBytes = 8 << 20,
): AsyncGenerator<Buffer> {
  const read = (start: number): Promise<Buffer> | undefined => {
    const chunk = start < file.size ? file.read(start, Math.min(start + chunkBytes, file.size)) : undefined;
    // The consumer may stop before it asks for this one.
    chunk?.catch(() => undefined);
    return chunk;
  };
  for (let start = 0, next = read(0); next;) {
    const chunk = await next;
    next = read((start += chunkBytes));
    yield chunk;
  }
}

export async function listAll(store: Store, folder: string, depth?: number): Promise<StoredFile[]> {
  const files: StoredFile[] = [];
  for await (const file of store.list(folder, depth)) {
    files.push(file);
  }
  return files;
}

export async function putFile(
  store: Pick<Store, 'stage'>,
  path: string,
  bytes: Uint8Array | AsyncIterable<Uint8Array>,
): Promise<void> {
  const file = await store.stage(path);
  try {
    for await (const chunk of bytes instanceof Uint8Array ? [bytes] : bytes) {
      await file.write(chunk);
    }
    await file.seal();
    await file.publish();
  } finally {
    await file.discard();
  }
}
