// Downloads files over HTTP, with limits on size and time. A URL may hold a secret, so errors name only its host.
import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent, fetch, type Headers, type Response } from 'undici';
import type { FileRead } from '../../core/contracts/step.js';
import { formatCount, formatSeconds } from '../../core/text/units.js';
import { DeadlineExceeded, isUnreachable, networkReason, retryAfterMs, withDeadline } from '../http.js';
import { NO_FILE } from '../named-files.js';
import type { FetchOptions } from './options.js';
import { PrivateAddress, publicConnector } from './public-only.js';

const TRIES = 3;
const FIRST_PAUSE_MS = 250;
const RETRYABLE = [408, 429, 500, 502, 503, 504];
const GONE = [404, 410];

/** Why one file cannot be had. */
interface Fault {
  readonly reason: string;
  readonly remedy: string;
  /** Set when another try may help: how long the server wants to be left alone, or 0. */
  readonly waitMs?: number | undefined;
  /** The server said that the file is gone or too large, so this is no passing failure. */
  readonly isPermanent?: boolean;
}

export interface Download {
  readonly content: Buffer | Fault;
  readonly stamp: string;
}

function shortHash(data: string | Buffer): string {
  return hash('sha256', data, 'base64').slice(0, 16);
}

/** Undefined when the server gives neither an ETag nor a time. Only the bytes then tell of a change. */
function stampIn(headers: Headers): string | undefined {
  const [tag, time, size] = ['etag', 'last-modified', 'content-length'].map((name) => headers.get(name));
  return tag || time ? shortHash(JSON.stringify([tag, time, size])) : undefined;
}

function failure(fault: Fault): Download {
  return { content: fault, stamp: NO_FILE };
}

export class Downloader {
  readonly #agent: Agent;

  constructor(
    private readonly options: FetchOptions,
    private readonly signal: AbortSignal,
  ) {
    const connect = publicConnector(options.allow_private, options.timeout);
    this.#agent = new Agent({ connect, headersTimeout: 0, bodyTimeout: 0 });
  }

  async get(text: string): Promise<Download> {
    const url = URL.canParse(text) ? new URL(text) : undefined;
    if (!url || url.username || url.password) {
      const reason = url ? 'the URL holds credentials' : 'it is not a valid URL';
      return failure({ reason, remedy: 'mend the URL' });
    }
    for (let tries = 1; ; tries++) {
      const got = await this.#try(url, tries);
      const waitMs = Buffer.isBuffer(got.content) ? undefined : got.content.waitMs;
      if (waitMs === undefined || waitMs > this.options.timeout || tries === TRIES) {
        return got;
      }
      await sleep(waitMs || FIRST_PAUSE_MS * tries, undefined, { signal: this.signal });
    }
  }

  /** Some servers refuse HEAD, or answer it with other headers than GET. So only a GET can show a change. */
  async hasChanged({ path, stamp }: FileRead): Promise<boolean | undefined> {
    if (stamp !== NO_FILE && stamp === (await this.#head(path))) {
      return false;
    }
    const { content, stamp: now } = await this.get(path);
    if (now === stamp) {
      return false;
    }
    return Buffer.isBuffer(content) || content.isPermanent;
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  #request<Result>(
    method: 'GET' | 'HEAD',
    url: URL | string,
    read: (response: Response) => Promise<Result> | Result,
  ): Promise<Result> {
    const request = { method, dispatcher: this.#agent, headers: { 'user-agent': 'vecferry' } };
    return withDeadline(this.options.timeout, this.signal, async (signal) =>
      read(await fetch(url, { ...request, signal })),
    );
  }

  #head(url: string): Promise<string | undefined> {
    const read = ({ status, headers }: Response): string | undefined =>
      status === 200 ? stampIn(headers) : undefined;
    return this.#request('HEAD', url, read).catch(() => undefined);
  }

  async #try(url: URL, tries: number): Promise<Download> {
    try {
      return await this.#request('GET', url, (response) => this.#read(response, url.host));
    } catch (error) {
      this.signal.throwIfAborted();
      const { cause } = error as Error;
      if (cause instanceof PrivateAddress) {
        return failure({ reason: cause.message, remedy: 'if you trust it, name the host in allow_private' });
      }
      if (error instanceof DeadlineExceeded) {
        // The first timeout may be the connection's fault, and is retried. A second one points to the server.
        return failure({
          reason: `${url.host} took more than ${formatSeconds(this.options.timeout / 1000)}`,
          remedy: 'raise timeout',
          waitMs: tries === 1 ? 0 : undefined,
        });
      }
      return failure({
        reason: `cannot fetch from ${url.host}: ${networkReason(error)}`,
        remedy: 'mend the URL',
        waitMs: isUnreachable(error) ? undefined : 0,
      });
    }
  }

  async #read({ status, headers, body }: Response, host: string): Promise<Download> {
    const { max_size: maxBytes } = this.options;
    const tooLarge = failure({
      reason: `${host} has more than ${formatCount(maxBytes)} bytes there`,
      remedy: 'raise max_size',
      isPermanent: true,
    });
    if (status !== 200) {
      await body?.cancel();
      return failure({
        reason: `${host} answered ${status}`,
        remedy: 'mend the URL',
        waitMs: RETRYABLE.includes(status) ? (retryAfterMs(headers) ?? 0) : undefined,
        ...(GONE.includes(status) && { isPermanent: true }),
      });
    }
    if (Number(headers.get('content-length')) > maxBytes) {
      await body?.cancel();
      return tooLarge;
    }
    const chunks: Uint8Array[] = [];
    let bytes = 0;
    // These are counted after any compression is undone.
    for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
      if ((bytes += chunk.length) > maxBytes) {
        return tooLarge;
      }
      chunks.push(chunk);
    }
    const content = Buffer.concat(chunks, bytes);
    return { content, stamp: stampIn(headers) ?? shortHash(content) };
  }
}
