// An `s3:` block in Lance's terms. Lance fills what is left out from the environment and then asks the cloud's
// metadata address, so everything is given.
import { resolveS3, type S3Options } from 'vecferry/connector';
import type { StorageOptions } from './native.js';

function encryptionOf(options: S3Options): Record<string, string | undefined> {
  if (options.sse_customer_key) {
    return { aws_server_side_encryption: 'sse-c', aws_sse_customer_key_base64: options.sse_customer_key };
  }
  return { aws_server_side_encryption: options.sse, aws_sse_kms_key_id: options.sse_kms_key_id };
}

/** Lance tries a stalled request once more, on a new connection. After that `retry_for` decides; see retry.ts. */
function deadlines(): StorageOptions {
  return {
    connect_timeout: '5s',
    timeout: process.env.AWS_TIMEOUT ?? '30s',
    // Shorter than a request's deadline, so that its retry gets no connection that has died with its own.
    pool_idle_timeout: '20s',
    client_retry_timeout: '45',
    download_retry_count: '0',
  };
}

export async function storageOptionsFor(
  bucket: string,
  options: S3Options,
): Promise<() => Promise<StorageOptions>> {
  const settings = await resolveS3(options);
  // In virtual-hosted style Lance wants the bucket in the endpoint.
  const endpoint = settings.isPathStyle
    ? settings.endpoint
    : settings.endpoint?.replace('://', `://${bucket}.`);
  // A name with a dot does not match the certificate of AWS's virtual hosts.
  const isVirtual = !settings.isPathStyle && (endpoint !== undefined || !bucket.includes('.'));
  return async () => {
    const { accessKeyId, secretAccessKey, sessionToken } = await settings.credentials();
    const all = {
      aws_access_key_id: accessKeyId,
      aws_secret_access_key: secretAccessKey,
      // The environment's token belongs to the environment's keys, which may be another end's.
      aws_session_token: sessionToken ?? (process.env.AWS_SESSION_TOKEN === undefined ? undefined : ''),
      aws_region: settings.region,
      aws_endpoint: endpoint,
      aws_endpoint_url_s3: endpoint,
      aws_virtual_hosted_style_request: String(isVirtual),
      allow_http: String(/^http:/i.test(endpoint ?? '')),
      ...deadlines(),
      ...encryptionOf(options),
    };
    return Object.fromEntries(
      Object.entries(all).filter(([, value]) => value !== undefined),
    ) as StorageOptions;
  };
}
