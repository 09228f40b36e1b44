// Settles the endpoint, region and credentials once, for our own client and for libraries that bring theirs.
import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import { getProfileName, parseKnownFiles } from '@smithy/core/config';
import { invalid, messageOf } from '../core/errors.js';
import type { S3Options } from './s3-options.js';

/** OSS, TOS, COS and OBS take no bucket in the path. */
const VIRTUAL_HOSTS =
  /\.(amazonaws\.com(\.cn)?|aliyuncs\.com|i?volces\.com|myqcloud\.com|myhuaweicloud\.com)$/;
const R2_HOSTS = /\.r2\.cloudflarestorage\.com$/;
const AWS_HOSTS = /\.(amazonaws\.com(\.cn)?|api\.aws)$/;

/**
 * Sockets are unlimited because callers limit their own requests, and a wait for one of the SDK's 50 would count as a
 * slow connect. An idle socket is closed before a request times out, so that the retry does not get another dead one.
 */
const AGENT = { keepAlive: true, maxSockets: Infinity, timeout: 20_000 };
/** `socketTimeout` limits how long a connection may be silent, also within a body. A long transfer does not trip it. */
export const HTTP_SETTINGS = {
  connectionTimeout: 5000,
  socketTimeout: 60_000,
  httpAgent: AGENT,
  httpsAgent: AGENT,
};

type Credentials = { accessKeyId: string; secretAccessKey: string; sessionToken?: string };

export interface S3Settings {
  /** Without the bucket. Undefined for AWS. */
  readonly endpoint: string | undefined;
  readonly region: string;
  readonly isPathStyle: boolean;
  /** R2 wants all parts of an upload but the last to have one size. */
  readonly hasEqualParts: boolean;
  /** Renews temporary credentials when they are about to expire. */
  readonly credentials: () => Promise<Credentials>;
}

function givenCredentials(options: S3Options): S3ClientConfig['credentials'] {
  const { access_key_id: accessKeyId, secret_access_key: secretAccessKey, session_token: token } = options;
  if (Boolean(accessKeyId) !== Boolean(secretAccessKey)) {
    throw invalid('s3.access_key_id and s3.secret_access_key go together', 'give both, or neither');
  }
  const sessionToken = token === '' ? undefined : token;
  return accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey, sessionToken } : undefined;
}

/** A profile that the location names wins over the environment's endpoint, so that two ends can have two profiles. */
async function configured(
  named: string | undefined,
): Promise<Partial<Pick<S3Settings, 'endpoint' | 'region'>>> {
  const profiles = await parseKnownFiles({ profile: named });
  const profile = profiles[getProfileName({ profile: named })] as (typeof profiles)[string] | undefined;
  const inProfile = [profiles[`services.${profile?.services}`]?.['s3.endpoint_url'], profile?.endpoint_url];
  const inEnvironment = [process.env.AWS_ENDPOINT_URL_S3, process.env.AWS_ENDPOINT_URL];
  const endpoints = named === undefined ? [...inEnvironment, ...inProfile] : [...inProfile, ...inEnvironment];
  return { endpoint: endpoints.find(Boolean), region: process.env.AWS_REGION || profile?.region };
}

export async function resolveS3(options: S3Options): Promise<S3Settings> {
  // The SDK warns on every start under Node 20, which vecferry supports.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const settings = {
    profile: options.profile,
    credentials: givenCredentials(options),
    // The SDK passes this on to the clients that fetch credentials from STS or SSO, which else wait for ever.
    clientConfig: { requestHandler: HTTP_SETTINGS },
  };
  const { config } = new S3Client(settings);
  const known = await configured(options.profile);
  const endpoint = options.endpoint ?? known.endpoint;
  if (endpoint !== undefined && !(/^https?:\/\//i.test(endpoint) && URL.canParse(endpoint))) {
    throw invalid('the S3 endpoint in the AWS settings is not a URL', 'write it as http://host:port');
  }
  await config.credentials().catch((error: unknown) => {
    throw invalid(
      `found no S3 credentials: ${messageOf(error).split('\n')[0]}`,
      'set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or give them under s3:',
    );
  });
  const host = endpoint === undefined ? 's3.amazonaws.com' : new URL(endpoint).hostname;
  // With no region set, the SDK asks EC2's metadata service, whose answer means nothing for a store other than AWS.
  const isAws = AWS_HOSTS.test(host);
  const region = options.region ?? (isAws ? await config.region().catch(() => undefined) : known.region);
  return {
    endpoint: endpoint?.replace(/\/+$/, ''),
    region: region ?? (process.env.AWS_DEFAULT_REGION || 'us-east-1'),
    isPathStyle: (options.addressing ?? (VIRTUAL_HOSTS.test(host) ? 'virtual' : 'path')) === 'path',
    hasEqualParts: R2_HOSTS.test(host),
    credentials: () => config.credentials(),
  };
}
