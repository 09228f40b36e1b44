// Writes an object only if none has its key: with `If-None-Match`, or with the header that Alibaba's OSS has instead.
import { GetBucketVersioningCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { invalid } from '../core/errors.js';
import type { Bucket } from './s3-client.js';
import { headerOf, isNotImplemented, statusOf } from './s3-errors.js';
import { newObject } from './s3-upload.js';

const REMEDY = 'keep Lance targets, PCA models and the state of a job with workers on another store';

export class ConditionalWriter {
  /** Set once the store has refused `If-None-Match` and named itself as OSS. */
  #isOss = false;

  constructor(private readonly bucket: Bucket) {}

  async create(key: string, Body: Uint8Array): Promise<boolean> {
    const { client, server } = this.bucket;
    const isCreated = await this.bucket.call('write', key, async (sending) => {
      const isOss = this.#isOss;
      const request = { ...newObject(this.bucket, key), Body, IfNoneMatch: isOss ? undefined : '*' };
      try {
        await client.send(isOss ? forbidOverwrite(request) : new PutObjectCommand(request), sending);
        return true;
      } catch (error) {
        if (statusOf(error) === 412 || (error as Error).name === 'FileAlreadyExists') {
          return false;
        }
        if (isOss || !isNotImplemented(error)) {
          throw error;
        }
        if (headerOf(error, 'server') !== 'AliyunOSS') {
          throw invalid(`${server} has no conditional writes, which ${this.#display(key)} needs`, REMEDY);
        }
        return undefined;
      }
    });
    if (isCreated !== undefined) {
      return isCreated;
    }
    await this.#checkUnversioned(key);
    this.#isOss = true;
    return this.create(key, Body);
  }

  /** Where versioning is on or suspended, OSS ignores its header and overwrites. */
  async #checkUnversioned(key: string): Promise<void> {
    const { client, name } = this.bucket;
    const { Status } = await this.bucket.call('read the versioning of', '', (sending) =>
      client.send(new GetBucketVersioningCommand({ Bucket: name }), sending),
    );
    if (Status) {
      throw invalid(
        `OSS has no conditional writes in a bucket with versioning, and ${this.#display(key)} needs one`,
        'use a bucket that has never had versioning',
      );
    }
  }

  #display(key: string): string {
    return `s3://${this.bucket.name}/${key}`;
  }
}

function forbidOverwrite(request: PutObjectCommand['input']): PutObjectCommand {
  const command = new PutObjectCommand(request);
  command.middlewareStack.add(
    (next) => (args) => {
      (args.request as { headers: Record<string, string> }).headers['x-oss-forbid-overwrite'] = 'true';
      return next(args);
    },
    { step: 'build' },
  );
  return command;
}
