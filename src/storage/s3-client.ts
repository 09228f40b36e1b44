// One bucket's connection: finds its region, and sends requests with retries.
import { createHash } from 'node:crypto';
import { ListObjectsV2Command, S3Client } from '@aws-sdk/client-s3';
import type { Attempt, RunContext } from '../core/contracts/context.js';
import { failed, invalid, messageOf, TransientError } from '../core/errors.js';
import { classify, headerOf, statusOf } from './s3-errors.js';
import type { S3Options } from './s3-options.js';
import { HTTP_SETTINGS, resolveS3, type S3Settings } from './s3-settings.js';

interface CustomerKey {
  readonly SSECustomerAlgorithm?: string;
  readonly SSECustomerKey?: string;
  readonly SSECustomerKeyMD5?: string;
}

export interface Bucket {
  readonly name: string;
  /** Tells the servers of two buckets with one name apart. */
  readonly server: string;
  /** Its own, which may not be that of the settings. */
  readonly region: string;
  readonly client: S3Client;
  readonly options: S3Options;
  readonly hasEqualParts: boolean;
  /** To be spread into every request for an object's bytes. */
  readonly customerKey: CustomerKey;
  /** Runs requests with retries. `action` and `key` word their failure. */
  call<Result>(
    action: string,
    key: string,
    work: (sending: { abortSignal: AbortSignal }, attempt: Attempt) => Promise<Result>,
  ): Promise<Result>;
}

function customerKeyOf({ sse_customer_key: key, sse, sse_kms_key_id: kmsKey }: S3Options): CustomerKey {
  if (kmsKey !== undefined && !sse?.startsWith('aws:kms')) {
    throw invalid('s3.sse_kms_key_id needs s3.sse: aws:kms');
  }
  if (!key) {
    return {};
  }
  const bytes = Buffer.from(key, 'base64');
  if (bytes.length !== 32 || sse !== undefined) {
    throw invalid('s3.sse_customer_key must be 32 bytes in base64, and does not go with s3.sse');
  }
  const digest = createHash('md5').update(bytes).digest('base64');
  return {
    SSECustomerAlgorithm: 'AES256',
    SSECustomerKey: bytes.toString('base64'),
    SSECustomerKeyMD5: digest,
  };
}

/** A bucket with Object Lock takes no body without a checksum. It says so, and other buckets are spared the cost. */
function addDigestsOnDemand(client: S3Client): void {
  let isWanted = false;
  client.middlewareStack.add(
    (next) => async (args) => {
      const { Body } = args.input as { Body?: unknown };
      if (!(Body instanceof Uint8Array)) {
        return next(args);
      }
      if (!isWanted) {
        try {
          return await next(args);
        } catch (error) {
          if (!/Content-MD5/i.test(messageOf(error))) {
            throw error;
          }
          isWanted = true;
        }
      }
      const input = { ...args.input, ContentMD5: createHash('md5').update(Body).digest('base64') };
      return next({ ...args, input });
    },
    { step: 'initialize' },
  );
}

function bucketAt(name: string, settings: S3Settings, options: S3Options, context: RunContext): Bucket {
  const { endpoint, region, isPathStyle, hasEqualParts, credentials } = settings;
  const client = new S3Client({
    endpoint,
    region,
    credentials,
    forcePathStyle: isPathStyle,
    maxAttempts: 1,
    // Several stores refuse the SDK's trailing checksums. The signature covers a SHA-256 of each body.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: HTTP_SETTINGS,
  });
  addDigestsOnDemand(client);
  const bucket: Bucket = {
    name,
    server: endpoint ?? 'AWS',
    region,
    client,
    options,
    hasEqualParts,
    customerKey: customerKeyOf(options),
    call: (action, key, work) =>
      context.retry((attempt) =>
        work({ abortSignal: context.signal }, attempt).catch((error: unknown) => {
          throw classify(error, bucket, action, key);
        }),
      ),
  };
  return bucket;
}

/** The first request is not retried: a wrong endpoint should be reported at once. Returns how it failed. */
function greet({ client, name }: Bucket, signal: AbortSignal): Promise<unknown> {
  const abortSignal = AbortSignal.any([signal, AbortSignal.timeout(2 * HTTP_SETTINGS.connectionTimeout)]);
  return client.send(new ListObjectsV2Command({ Bucket: name, MaxKeys: 1 }), { abortSignal }).then(
    () => undefined,
    (error: unknown) => error,
  );
}

export async function connectBucket(name: string, options: S3Options, context: RunContext): Promise<Bucket> {
  const settings = await resolveS3(options);
  let bucket = bucketAt(name, settings, options, context);
  let error = await greet(bucket, context.signal);
  // The SDK can follow such a redirect too, but it forgets the answer and sends every request twice.
  const region = error === undefined ? undefined : headerOf(error, 'x-amz-bucket-region');
  if (region && region !== bucket.region) {
    bucket.client.destroy();
    bucket = bucketAt(name, { ...settings, region }, options, context);
    error = await greet(bucket, context.signal);
  }
  // A key may read its own files without the right to list the bucket, and a busy server is still there.
  if (error === undefined || (error as Error).name === 'AccessDenied') {
    return bucket;
  }
  const failure = classify(error, bucket, 'reach', '');
  if (failure instanceof TransientError && (statusOf(error) ?? 0) >= 300) {
    return bucket;
  }
  bucket.client.destroy();
  throw failure instanceof TransientError
    ? failed(failure.message, 'check the endpoint (s3.endpoint or AWS_ENDPOINT_URL), and that it is running')
    : failure;
}
