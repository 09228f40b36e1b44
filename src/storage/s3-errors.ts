// Turns a failed S3 request into a VecferryError, which says whether to retry and what the user can do.
import { failed, invalid, messageOf, TransientError, VecferryError } from '../core/errors.js';

const BAD_CREDENTIALS = new Set(['InvalidAccessKeyId', 'SignatureDoesNotMatch', 'InvalidToken']);
/** Worth another try, whatever their status. */
const RETRYABLE = new Set([
  'BadDigest',
  'ConditionalRequestConflict',
  'IncompleteBody',
  'InternalError',
  'OperationAborted',
  'RequestTimeout',
  // The SDK takes the server's time from this reply, and signs the next request by it.
  'RequestTimeTooSkewed',
  'SlowDown',
  'XAmzContentSHA256Mismatch',
]);
/** An upload's completion may fail inside a 200 reply, to which the SDK gives the status 503. */
const BAD_PARTS = new Set(['EntityTooLarge', 'EntityTooSmall', 'InvalidPart', 'InvalidPartOrder']);

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
}

export function headerOf(error: unknown, name: string): string | undefined {
  return (error as { $response?: { headers?: Record<string, string> } }).$response?.headers?.[name];
}

export function isNotImplemented(error: unknown): boolean {
  return statusOf(error) === 501 || (error as Error).name === 'NotImplemented';
}

/** Undefined in place of a 404. */
export function unlessMissing<Reply>(reply: Promise<Reply>): Promise<Reply | undefined> {
  return reply.catch((error: unknown) => {
    if (statusOf(error) === 404 && (error as Error).name !== 'NoSuchBucket') {
      return undefined;
    }
    throw error;
  });
}

export function classify(
  error: unknown,
  bucket: { readonly name: string; readonly server: string },
  action: string,
  key: string,
): VecferryError {
  if (error instanceof VecferryError) {
    return error;
  }
  const status = statusOf(error) ?? 0;
  const { name, code } = error as NodeJS.ErrnoException;
  const where = `s3://${bucket.name}/${key}`;
  const detail = code?.startsWith('HPE_') ? 'what listens there does not answer in HTTP' : messageOf(error);
  const reason = detail.split('\n')[0] || (code ?? name);
  const words = /^Unknown/.test(name) ? `HTTP status ${status}` : /^Unknown/.test(reason) ? name : reason;
  if (name === 'NoSuchBucket') {
    return invalid(`there is no bucket "${bucket.name}" at ${bucket.server}`, 'check its name, or create it');
  }
  if (BAD_CREDENTIALS.has(name)) {
    return invalid(
      `${bucket.server} did not accept the S3 credentials (${name})`,
      'check the access key, the secret and the region',
    );
  }
  if (name === 'ExpiredToken') {
    return failed(`the S3 credentials for ${bucket.server} have expired`, 'renew them, and run again');
  }
  if (name === 'InvalidObjectState') {
    return invalid(`${where} is archived`, 'restore it, and run again');
  }
  if (name === 'NoSuchUpload') {
    return failed(
      `the upload of ${where} was removed before it was complete`,
      'check that no other run writes there, and run again',
    );
  }
  if (status === 412 || name === 'NoSuchKey') {
    return failed(`${where} changed while it was being read`, 'run again once it is whole');
  }
  if (BAD_PARTS.has(name)) {
    return failed(`${bucket.server} refused the parts of ${where}: ${words}`, 'try another s3.part_size');
  }
  const isTransient =
    status < 300 || status >= 500 || status === 408 || status === 429 || RETRYABLE.has(name);
  if (isTransient && !isNotImplemented(error)) {
    return new TransientError(`cannot ${action} ${where} at ${bucket.server}: ${words}`, true);
  }
  if (status === 403) {
    const cause = name === 'AccessDenied' ? '' : ` (${words})`;
    return invalid(
      `${bucket.server} denies the right to ${action} ${where}${cause}`,
      "check the key's permissions",
    );
  }
  return invalid(
    `cannot ${action} ${where}: ${words}`,
    'check the endpoint, region, addressing and encryption under s3:',
  );
}
