// A staged file on S3 is a multipart upload that is not yet completed, so publishing it copies nothing.
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  HeadObjectCommand,
  paginateListParts,
  type Part,
  PutObjectCommand,
  type PutObjectCommandInput,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import { invalid } from '../core/errors.js';
import type { Bucket } from './s3-client.js';
import { unlessMissing } from './s3-errors.js';
import type { StagedFile } from './store.js';

const PART_BYTES = 8 * 1024 * 1024;
const PARTS_IN_FLIGHT = 3;
const MAX_PARTS = 10_000;
const PARTS_OF_ONE_SIZE = 1000;
/** S3 takes 5 GiB, but a part is held and hashed in one piece. */
const MAX_PART_BYTES = 1024 * 1024 * 1024;
/** A file this small waits in memory, and takes one request instead of three. */
const SMALL_FILE_BYTES = 4096;
const ABORT_TIMEOUT_MS = 5000;

/** The fields that every request which creates an object needs. */
export function newObject({ name, options, customerKey }: Bucket, Key: string): PutObjectCommandInput {
  return {
    Bucket: name,
    Key,
    ServerSideEncryption: options.sse,
    SSEKMSKeyId: options.sse_kms_key_id,
    ...customerKey,
  };
}

/** The size of the next part, after `sent` others. It doubles after each thousand, to stay within the limit on parts. */
export function partBytes(
  bucket: Pick<Bucket, 'name' | 'options' | 'hasEqualParts'>,
  key: string,
  sent: number,
): number {
  if (sent >= MAX_PARTS) {
    throw invalid(
      `s3://${bucket.name}/${key} needs more than the 10,000 parts that an upload may have`,
      'raise s3.part_size, or write smaller files',
    );
  }
  const doublings = bucket.hasEqualParts ? 0 : Math.floor(sent / PARTS_OF_ONE_SIZE);
  return Math.min(Math.floor(bucket.options.part_size ?? PART_BYTES) * 2 ** doublings, MAX_PART_BYTES);
}

export async function abortUpload({ client, name }: Bucket, Key: string, UploadId: string): Promise<void> {
  // This also runs after a cancellation, so it has its own signal. An upload that stays is invisible, and the next
  // run clears it.
  const sending = { abortSignal: AbortSignal.timeout(ABORT_TIMEOUT_MS) };
  await client
    .send(new AbortMultipartUploadCommand({ Bucket: name, Key, UploadId }), sending)
    .catch(() => undefined);
}

export class Upload implements StagedFile {
  readonly #object: { Bucket: string; Key: string };
  readonly #parts: Promise<CompletedPart>[] = [];
  #id: Promise<string> | undefined;
  #buffered: Uint8Array[] = [];
  #bufferedBytes = 0;
  #size = 0;
  #isPublished = false;

  constructor(
    private readonly bucket: Bucket,
    private readonly key: string,
  ) {
    this.#object = { Bucket: bucket.name, Key: key, ...bucket.customerKey };
  }

  static async adopt(bucket: Bucket, key: string, kept: string): Promise<Upload | undefined> {
    const [, size, UploadId] = /^(\d+) (.+)$/s.exec(kept) ?? [];
    const upload = new Upload(bucket, key);
    const list = (): Promise<Part[]> =>
      bucket.call('list', key, async (sending) => {
        const parts: Part[] = [];
        const request = { ...upload.#object, UploadId };
        for await (const page of paginateListParts({ client: bucket.client }, request, sending)) {
          parts.push(...(page.Parts ?? []));
        }
        return parts;
      });
    // The listing fails if the upload was aborted, or if the key lacks the separate permission to list parts.
    for (const { PartNumber, ETag, Size = 0 } of await list().catch(() => [])) {
      upload.#parts.push(Promise.resolve({ PartNumber, ETag }));
      upload.#size += Size;
    }
    upload.#id = Promise.resolve(UploadId);
    return upload.#parts.length > 0 && upload.#size === Number(size) ? upload : undefined;
  }

  async write(bytes: Uint8Array): Promise<void> {
    this.#size += bytes.length;
    for (let rest = bytes; rest.length > 0;) {
      const room = partBytes(this.bucket, this.key, this.#parts.length) - this.#bufferedBytes;
      this.#buffered.push(rest.subarray(0, room));
      this.#bufferedBytes += Math.min(room, rest.length);
      if (rest.length >= room) {
        await this.#sendPart();
      }
      rest = rest.subarray(room);
    }
  }

  async seal(): Promise<void> {
    if (this.#size > SMALL_FILE_BYTES && this.#bufferedBytes > 0) {
      await this.#sendPart();
    }
    this.#buffered = [Buffer.concat(this.#buffered)];
    await Promise.all(this.#parts);
  }

  async keep(): Promise<string> {
    if (this.#id === undefined) {
      await this.#sendPart();
    }
    await Promise.all(this.#parts);
    return `${this.#size} ${await this.#id}`;
  }

  async publish(): Promise<void> {
    const { client } = this.bucket;
    const UploadId = await this.#id;
    const Parts = await Promise.all(this.#parts);
    await this.bucket.call('write', this.key, async (sending, { inDoubt }) => {
      if (UploadId === undefined) {
        const request = { ...newObject(this.bucket, this.key), Body: this.#buffered[0] };
        await client.send(new PutObjectCommand(request), sending);
        return;
      }
      try {
        const request = { ...this.#object, UploadId, MultipartUpload: { Parts } };
        await client.send(new CompleteMultipartUploadCommand(request), sending);
      } catch (error) {
        // After a lost reply, the upload may be gone because it was completed.
        if (!(inDoubt && (error as Error).name === 'NoSuchUpload' && (await this.#isInPlace(sending)))) {
          throw error;
        }
      }
    });
    this.#isPublished = true;
  }

  async discard(): Promise<void> {
    await Promise.allSettled(this.#parts);
    const id = await this.#id?.catch(() => undefined);
    if (id !== undefined && !this.#isPublished) {
      await abortUpload(this.bucket, this.key, id);
    }
  }

  async #isInPlace(sending: { abortSignal: AbortSignal }): Promise<boolean> {
    const head = await unlessMissing(this.bucket.client.send(new HeadObjectCommand(this.#object), sending));
    return head?.ContentLength === this.#size;
  }

  async #sendPart(): Promise<void> {
    const { bucket, key } = this;
    const Body = Buffer.concat(this.#buffered);
    this.#buffered = [];
    this.#bufferedBytes = 0;
    this.#id ??= bucket.call('write', key, async (sending) => {
      const request = new CreateMultipartUploadCommand(newObject(bucket, key));
      return (await bucket.client.send(request, sending)).UploadId ?? '';
    });
    const UploadId = await this.#id;
    await this.#parts.at(-PARTS_IN_FLIGHT);
    const PartNumber = this.#parts.length + 1;
    const part = bucket.call('write', key, async (sending) => {
      const request = new UploadPartCommand({ ...this.#object, UploadId, PartNumber, Body });
      return { PartNumber, ETag: (await bucket.client.send(request, sending)).ETag };
    });
    // A failure is thrown where the part is next waited for.
    part.catch(() => undefined);
    this.#parts.push(part);
  }
}
