import { lookup } from 'node:dns/promises';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListMultipartUploadsCommand,
  type ListMultipartUploadsRequest,
  ListObjectsV2Command,
  PutObjectCommand,
} from '@aws-sdk/client-s3';
import { forEachLimited } from '../core/async/concurrency.js';
import type { RunContext } from '../core/contracts/context.js';
import { failed, TransientError } from '../core/errors.js';
import { type Bucket, connectBucket } from './s3-client.js';
import { ConditionalWriter } from './s3-create.js';
import { unlessMissing } from './s3-errors.js';
import type { S3Options } from './s3-options.js';
import { abortUpload, newObject, Upload } from './s3-upload.js';
import { joinPath, type SealedFile, type StagedFile, type Store, type StoredFile } from './store.js';

class S3Store implements Store {
  readonly region: string;
  readonly #conditional: ConditionalWriter;
  #server: Promise<string> | undefined;

  constructor(private readonly bucket: Bucket) {
    this.region = bucket.region;
    this.#conditional = new ConditionalWriter(bucket);
  }

  display(path: string): string {
    return `s3://${this.bucket.name}/${path}`;
  }

  async place(path: string): Promise<string> {
    const server = await (this.#server ??= this.#nameServer());
    return `${server}/${joinPath(this.bucket.name, path)}`.replace(/\/$/, '');
  }

  async stat(path: string): Promise<StoredFile | undefined> {
    const { client, name, customerKey } = this.bucket;
    if (path === '') {
      return undefined;
    }
    const head = await this.bucket.call('read', path, (sending) =>
      unlessMissing(client.send(new HeadObjectCommand({ Bucket: name, Key: path, ...customerKey }), sending)),
    );
    // Some stores answer for a folder as for an empty object.
    const isFile = head && !/directory/.test(head.ContentType ?? '');
    return isFile ? { path, size: head.ContentLength ?? 0, version: head.ETag ?? '' } : undefined;
  }

  isFolder(): Promise<boolean> {
    return Promise.resolve(false);
  }

  async *list(folder: string, depth = Infinity): AsyncGenerator<StoredFile> {
    const { client, name } = this.bucket;
    const Prefix = joinPath(folder, '');
    const request = { Bucket: name, Prefix, Delimiter: depth === 1 ? '/' : undefined };
    let token: string | undefined;
    do {
      const page = await this.bucket.call('list', Prefix, (sending) =>
        client.send(new ListObjectsV2Command({ ...request, ContinuationToken: token }), sending),
      );
      for (const { Key: path = '', Size: size = 0, ETag: version = '' } of page.Contents ?? []) {
        const isFolderMark = /(\/|_\$folder\$)$/.test(path);
        if (!isFolderMark && path.slice(Prefix.length).split('/').length <= depth) {
          yield { path, size, version };
        }
      }
      if (page.IsTruncated && [undefined, token].includes(page.NextContinuationToken)) {
        throw failed(
          `${this.bucket.server} cut its list of ${this.display(Prefix)} short, with no way to go on`,
        );
      }
      token = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (token !== undefined);
  }

  async read(file: StoredFile, start: number, end: number, into?: Buffer): Promise<Buffer> {
    const bytes = into ?? Buffer.allocUnsafe(Math.max(0, end - start));
    await this.#get(file, start, end, (piece, at) => piece.copy(bytes, Math.min(at, bytes.length)));
    return bytes;
  }

  async readPieces(file: StoredFile, start: number, end: number): Promise<Buffer[]> {
    let pieces: Buffer[] = [];
    await this.#get(file, start, end, (piece, at) => (at === 0 ? (pieces = [piece]) : pieces.push(piece)));
    return pieces;
  }

  stage(path: string): Promise<StagedFile> {
    return Promise.resolve(new Upload(this.bucket, path));
  }

  async put(path: string, bytes: Uint8Array): Promise<void> {
    const request = { ...newObject(this.bucket, path), Body: bytes };
    await this.bucket.call('write', path, (sending) =>
      this.bucket.client.send(new PutObjectCommand(request), sending),
    );
  }

  adopt(path: string, kept: string): Promise<SealedFile | undefined> {
    return Upload.adopt(this.bucket, path, kept);
  }

  create(path: string, bytes: Uint8Array): Promise<boolean> {
    return this.#conditional.create(path, bytes);
  }

  async clearStaged(folder: string, _depth: number, isOurs: (path: string) => boolean): Promise<void> {
    const { client, name } = this.bucket;
    const Prefix = joinPath(folder, '');
    for (let after: object | undefined = {}; after;) {
      const request: ListMultipartUploadsRequest = { Bucket: name, Prefix, ...after };
      // Listing uploads needs a permission of its own. A failure is ignored, since a leftover upload costs only
      // storage.
      const page = await this.bucket.call('list', Prefix, (sending) =>
        client.send(new ListMultipartUploadsCommand(request), sending).catch(() => undefined),
      );
      const ours = (page?.Uploads ?? []).filter(({ Key = '' }) => isOurs(Key));
      await forEachLimited(ours, ({ Key = '', UploadId = '' }) => abortUpload(this.bucket, Key, UploadId));
      const next = { KeyMarker: page?.NextKeyMarker, UploadIdMarker: page?.NextUploadIdMarker };
      after = page?.IsTruncated && JSON.stringify(next) !== JSON.stringify(after) ? next : undefined;
    }
  }

  /** One request each: stores disagree on the checksum that a request for many must carry. */
  async remove(paths: readonly string[]): Promise<void> {
    const { client, name } = this.bucket;
    await forEachLimited(paths, (Key) =>
      this.bucket.call('remove', Key, (sending) =>
        // Google's store answers 404 where the object is gone already.
        unlessMissing(client.send(new DeleteObjectCommand({ Bucket: name, Key }), sending)),
      ),
    );
  }

  close(): Promise<void> {
    this.bucket.client.destroy();
    return Promise.resolve();
  }

  /** `take` gets each piece and its place in the range, from the start again if the request is repeated. */
  async #get(
    { path, version }: StoredFile,
    start: number,
    end: number,
    take: (piece: Buffer, at: number) => void,
  ): Promise<void> {
    const { client, name, customerKey } = this.bucket;
    if (end <= start) {
      return;
    }
    const Range = `bytes=${start}-${end - 1}`;
    const request = { Bucket: name, Key: path, Range, IfMatch: version || undefined, ...customerKey };
    return this.bucket.call('read', path, async (sending) => {
      const { Body } = await client.send(new GetObjectCommand(request), sending);
      let size = 0;
      for await (const chunk of Body as AsyncIterable<Buffer>) {
        take(chunk, size);
        size += chunk.length;
      }
      if (size !== end - start) {
        const message = `${this.display(path)} gave ${size} bytes for a range of ${end - start}`;
        throw new TransientError(message, false);
      }
    });
  }

  /**
   * Identifies the server for `place`. All of AWS counts as one. Other servers go by IP address, which may have
   * several names.
   */
  async #nameServer(): Promise<string> {
    const url = URL.canParse(this.bucket.server) ? new URL(this.bucket.server) : undefined;
    if (!url || url.hostname.endsWith('.amazonaws.com')) {
      return 's3:AWS';
    }
    const found = await lookup(url.hostname, { all: true, family: 4 }).catch(() => []);
    const addresses = found.map(({ address }) => address).sort();
    return `s3:${addresses.at(0) ?? url.hostname}:${url.port}`;
  }
}

export async function openBucket(name: string, options: S3Options, context: RunContext): Promise<Store> {
  return new S3Store(await connectBucket(name, options, context));
}
