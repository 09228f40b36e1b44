// Requests to a store that speaks JSON over HTTP, with its failures sorted as the engine needs them. It follows no
// redirect, which could take a token elsewhere.
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { failed, invalid, messageOf, TooLargeError, TransientError } from '../core/errors.js';
import { redactSecrets } from '../core/text/redact.js';
import { formatCount } from '../core/text/units.js';
import { tryParse } from '../formats/json/split.js';

const LAST_REQUEST_MS = 30_000;

export interface HttpServer {
  /** What each request's path is added to. */
  readonly url: string;
  /** For messages. */
  readonly display: string;
  /** Sent as a bearer token unless it is empty, and also under `tokenHeader`. */
  readonly token: string;
  readonly tokenHeader?: string;
  readonly timeoutMs: number;
  /** A server may hang up on more before it has said why. */
  readonly maxBodyBytes: number;
  /** Matches the messages of those 500s that may pass. */
  readonly passing: RegExp;
  readonly signal: AbortSignal;
}

/** Tries once. A text is sent as it is. With `isLast`, it outlives a cancelled run. Undefined for a 404. */
export type HttpCall = (
  method: string,
  path: string,
  body?: object | string,
  isLast?: boolean,
) => Promise<Buffer | undefined>;

function errorFor({ display, token, passing }: HttpServer, status: number, reply: string): Error {
  const said = String((tryParse(reply) as { message?: string } | undefined)?.message ?? reply);
  const message = `${display} answered ${status}: ${redactSecrets(said, [token]).slice(0, 300)}`;
  if (status === 401 || status === 403) {
    return invalid(message, 'give a token with the right to do this, as the option token');
  }
  if ([408, 429, 502, 503, 504].includes(status) || (status === 500 && passing.test(said))) {
    return new TransientError(message, status !== 429);
  }
  return status === 413 ? new TooLargeError(message) : failed(message, "see the server's log");
}

export function httpCaller(server: HttpServer): HttpCall {
  const { url, display, token, tokenHeader, timeoutMs: timeout, maxBodyBytes } = server;
  const headers = {
    'content-type': 'application/json',
    ...(token && { authorization: `Bearer ${token}`, ...(tokenHeader && { [tokenHeader]: token }) }),
  };
  if (/[^ -~]/.test(token)) {
    throw invalid('the token holds a line break, or another character that a header cannot');
  }
  return async (method, path, body = '', isLast = false) => {
    const bytes = Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
    if (bytes.length > maxBodyBytes) {
      throw new TooLargeError(`${display} takes at most ${formatCount(maxBodyBytes)} bytes in a request`);
    }
    const signal = isLast ? AbortSignal.timeout(LAST_REQUEST_MS) : server.signal;
    const [status, reply] = await new Promise<[number, Buffer]>((resolve, reject) => {
      const request = (url.startsWith('https') ? https : http).request(url + path, {
        method,
        headers,
        signal,
        timeout,
      });
      const read = (response: IncomingMessage): void =>
        void response
          .toArray()
          .then((chunks: Buffer[]) => resolve([response.statusCode ?? 0, Buffer.concat(chunks)]))
          .catch(reject);
      request.on('timeout', () => request.destroy(new Error('no reply within the timeout')));
      request.on('response', read).on('error', reject).end(bytes);
    }).catch((error: NodeJS.ErrnoException) => {
      server.signal.throwIfAborted();
      const message = `cannot reach ${display}: ${messageOf(error).trim() || error.code}`;
      throw /CERT|EPROTO|SIGNATURE/.test(error.code ?? '')
        ? failed(message, 'check that the server speaks TLS, and name its authority in NODE_EXTRA_CA_CERTS')
        : new TransientError(message, error.code !== 'ECONNREFUSED');
    });
    if (status >= 300 && status !== 404) {
      throw errorFor(server, status, String(reply));
    }
    return status === 404 ? undefined : reply;
  };
}
