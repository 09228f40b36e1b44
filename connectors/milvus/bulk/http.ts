// Sends one JSON request to Milvus's or Zilliz Cloud's REST API. `fetch` cannot take the job's certificate authority.
import { readFile } from 'node:fs/promises';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text as readText } from 'node:stream/consumers';
import type { VecferryError } from 'vecferry/connector';
import { invalid, messageOf, parseExact, redactSecrets, TransientError } from 'vecferry/connector';
import type { ConnectionOptions } from '../options.js';
import { RefusalError, statusError, UnimplementedError } from '../rpc/errors.js';
import type { Method } from '../rpc/messages.js';

/** The `code` of a reply that succeeded. Early builds, and Zilliz Cloud's own samples, say 200. */
const SUCCESS = [0, 200];
const RATE_LIMITED = 1807;
/** Milvus's code, and Zilliz Cloud's. */
const NOT_AUTHENTICATED = [1800, 21119];

export interface RestEndpoint {
  readonly url: string;
  /** An API key, or `user:password`. */
  readonly token: string;
  readonly database?: string;
  readonly tls?: ConnectionOptions['tls'];
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

export interface RestCall {
  /** The name of the call in error messages. */
  readonly method: Method;
  readonly path: string;
  readonly body: object;
  /** Secrets in the body. They are redacted from errors, since a server may quote them. */
  readonly secrets?: readonly (string | undefined)[];
}

async function exchange(endpoint: RestEndpoint, { path, body }: RestCall): Promise<[number, string]> {
  const { url, token, database, tls = {}, timeoutMs, signal } = endpoint;
  const [ca, cert, key] = await Promise.all(
    [tls.ca, tls.cert, tls.key].map(async (file) => file && readFile(file)),
  );
  const headers = {
    'content-type': 'application/json',
    ...(token !== '' && { authorization: `Bearer ${token}` }),
    ...(database !== undefined && { 'db-name': database }),
  };
  // A connection that is used again may have been closed, and an import sent on it would be in doubt.
  const settings = { method: 'POST', headers, agent: false, ca, cert, key, servername: tls.server_name };
  const send = /^https:/i.test(url) ? httpsRequest : httpRequest;
  const request = send(url.replace(/\/+$/, '') + path, { ...settings, signal });
  // The deadline is for the whole exchange, since a reply that trickles in would never leave the socket idle.
  const deadline = setTimeout(() => request.destroy(new Error('it did not answer in time')), timeoutMs);
  return new Promise<[number, string]>((resolve, reject) => {
    request.on('error', reject).on('response', (reply) => {
      readText(reply).then((answer) => resolve([reply.statusCode ?? 0, answer]), reject);
    });
    request.end(JSON.stringify(body));
  }).finally(() => clearTimeout(deadline));
}

function parseReply(text: string): { code?: unknown; message?: unknown; data?: unknown } {
  try {
    return parseExact(text) ?? {};
  } catch {
    return {};
  }
}

function refusal(url: string, method: Method, status: number, code: number, reason: string): VecferryError {
  if (status === 401 || status === 403 || NOT_AUTHENTICATED.includes(code)) {
    return invalid(`${url} did not accept the credentials: ${reason}`, 'check the token, or the API key');
  }
  if (status === 429 || code === RATE_LIMITED) {
    return new TransientError(`${url} is limiting the rate: ${reason}`, false);
  }
  if (status === 404 && Number.isNaN(code)) {
    return new UnimplementedError(method, `${url} has no such call`);
  }
  // A proxy may give these answers whether or not the server got the request.
  if (status >= 500 || status === 408 || (status < 300 && Number.isNaN(code))) {
    return new TransientError(`${url} answered with HTTP ${status}: ${reason}`, true);
  }
  return (
    statusError(method, { code, error_code: 0, reason, retriable: false }) ?? new RefusalError(method, reason)
  );
}

/** Sends once, and answers the reply's `data`. Most failures come with HTTP 200. */
export async function post(endpoint: RestEndpoint, call: RestCall): Promise<unknown> {
  const [status, text] = await exchange(endpoint, call).catch((error: unknown) => {
    endpoint.signal.throwIfAborted();
    const { code = '' } = error as NodeJS.ErrnoException;
    const wasSent = !['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN'].includes(code);
    throw new TransientError(`cannot reach ${endpoint.url}: ${messageOf(error) || code}`, wasSent);
  });
  const { code, message, data } = parseReply(text);
  if (status === 200 && SUCCESS.includes(code as number)) {
    return data;
  }
  const secrets = [endpoint.token, endpoint.token.replace(/^[^:]*:/, ''), ...(call.secrets ?? [])];
  const reason = redactSecrets(typeof message === 'string' ? message : text, secrets).slice(0, 1000);
  throw refusal(endpoint.url, call.method, status, typeof code === 'number' ? code : NaN, reason);
}
