// One bucket's connection: sends requests, and sorts their failures.
import { createHash } from 'node:crypto';
import { ListObjectsV2Command, S3Client } from '@aws-sdk/client-s3';
import type { Attempt, RunContext } from '../core/context.js';
import { failed, invalid, messageOf, TransientError, VecferryError } from '../core/errors.js';
import type { S3Options } from './s3-options.js';
import { resolveS3 } from './s3-settings.js';

const CONNECT_TIMEOUT_MS = 5000;
const IDLE_TIMEOUT_MS = 60_000;
const BAD_CREDENTIALS = /^(InvalidAccessKeyId|SignatureDoesNotMatch|InvalidToken|ExpiredToken)$/;
const PASSING =
  /^(SlowDown|RequestTimeout|InternalError|BadDigest|XAmzContentSHA256Mismatch|IncompleteBody|ConditionalRequestConflict)$/;

interface CustomerKey {
  readonly SSECustomerAlgorithm?: string;
  readonly SSECustomerKey?: string;
  readonly SSECustomerKeyMD5?: string;
}

export interface Bucket {
  readonly name: string;
  /** Tells the servers of two buckets with one name apart. */
  readonly server: string;
  readonly client: S3Client;
  readonly options: S3Options;
  /** To be spread into every request for an object's bytes. */
  readonly customerKey: CustomerKey;
  /** Runs requests with retries. `action` and `key` word their failure. */
  call<Result>(
    action: string,
    key: string,
    work: (sending: { abortSignal: AbortSignal }, attempt: Attempt) => Promise<Result>,
  ): Promise<Result>;
}

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
}

function classify(error: unknown, bucket: Bucket, action: string, key: string): VecferryError {
  if (error instanceof VecferryError) {
    return error;
  }
  const [status = 0, { name, code }] = [statusOf(error), error as NodeJS.ErrnoException];
  const where = `s3://${bucket.name}/${key}`;
  const reason = messageOf(error).split('\n')[0] || (code ?? name);
  if (name === 'NoSuchBucket') {
    return invalid(`there is no bucket "${bucket.name}" at ${bucket.server}`, 'check its name, or create it');
  }
  if (BAD_CREDENTIALS.test(name)) {
    return invalid(
      `${bucket.server} did not accept the S3 credentials (${name})`,
      'check the access key, the secret and the region',
    );
  }
  if (status === 412 || name === 'NoSuchKey') {
    return failed(`${where} changed while it was being read`, 'run again once it is whole');
  }
  if (status < 300 || status >= 500 || status === 429 || PASSING.test(name)) {
    return new TransientError(`cannot ${action} ${where} at ${bucket.server}: ${reason}`, true);
  }
  if (status === 403) {
    return invalid(`${bucket.server} denies the right to ${action} ${where}`, "check the key's permissions");
  }
  return invalid(
    `cannot ${action} ${where}: ${/^Unknown/.test(reason) ? `HTTP status ${status}` : reason}`,
    'check the endpoint, region, addressing and encryption under s3:',
  );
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

/** The first request is not retried: a wrong endpoint should be reported at once. */
async function greet(bucket: Bucket, signal: AbortSignal): Promise<void> {
  const abortSignal = AbortSignal.any([signal, AbortSignal.timeout(2 * CONNECT_TIMEOUT_MS)]);
  try {
    await bucket.client.send(new ListObjectsV2Command({ Bucket: bucket.name, MaxKeys: 1 }), { abortSignal });
  } catch (error) {
    const failure = classify(error, bucket, 'reach', '');
    if (failure instanceof TransientError && (statusOf(error) ?? 0) < 300) {
      throw failed(
        failure.message,
        'check the endpoint (s3.endpoint or AWS_ENDPOINT_URL), and that it is running',
      );
    }
    // A key may read its own files without the right to list the bucket, and a busy server is still there.
    if ((error as Error).name !== 'AccessDenied' && !(failure instanceof TransientError)) {
      throw failure;
    }
  }
}

export async function connectBucket(name: string, options: S3Options, context: RunContext): Promise<Bucket> {
  const customerKey = customerKeyOf(options);
  const { endpoint, region, isPathStyle, credentials } = await resolveS3(options);
  const client = new S3Client({
    endpoint,
    region,
    credentials,
    forcePathStyle: isPathStyle,
    followRegionRedirects: true,
    maxAttempts: 1,
    // Several stores refuse the SDK's trailing checksums. The signature covers a SHA-256 of each body.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: { connectionTimeout: CONNECT_TIMEOUT_MS, socketTimeout: IDLE_TIMEOUT_MS },
  });
  const bucket: Bucket = {
    name,
    server: endpoint ?? 'AWS',
    client,
    options,
    customerKey,
    call: (action, key, work) =>
      context.retry((attempt) =>
        work({ abortSignal: context.signal }, attempt).catch((error: unknown) => {
          throw classify(error, bucket, action, key);
        }),
      ),
  };
  await greet(bucket, context.signal).catch((error: unknown) => {
    client.destroy();
    throw error;
  });
  return bucket;
}
