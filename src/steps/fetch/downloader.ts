// Files over HTTP, within limits. A URL may hold a secret, so a fault names only its host.
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent, fetch, type Response } from 'undici';
import { formatCount, formatSeconds } from '../../core/units.js';
import { isUnreachable, networkReason, retryAfterMs } from '../http.js';
import type { FetchOptions } from './index.js';
import { PrivateAddress, publicConnector } from './public-only.js';

const [TRIES, FIRST_PAUSE_MS] = [3, 250];
const PASSING = [408, 429, 500, 502, 503, 504];

/** Why one file cannot be had. */
export interface Fault {
  readonly reason: string;
  readonly remedy: string;
  /** Set when another try may help: how long the server wants to be left alone, or 0. */
  readonly waitMs?: number | undefined;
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

  async get(text: string): Promise<Buffer | Fault> {
    const url = URL.canParse(text) ? new URL(text) : undefined;
    if (!url || url.username || url.password) {
      return { reason: url ? 'the URL holds credentials' : 'it is not a valid URL', remedy: 'mend the URL' };
    }
    for (let tries = 1; ; tries++) {
      const got = await this.#try(url);
      if (Buffer.isBuffer(got) || tries === TRIES || (got.waitMs ?? Infinity) > this.options.timeout) {
        return got;
      }
      await sleep(got.waitMs || FIRST_PAUSE_MS * tries, undefined, { signal: this.signal });
    }
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  async #try(url: URL): Promise<Buffer | Fault> {
    const { timeout } = this.options;
    // One of its own, since a signal that is combined with the run's is never freed before that one.
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    const timer = setTimeout(abort, timeout);
    this.signal.addEventListener('abort', abort);
    try {
      this.signal.throwIfAborted();
      const request = {
        dispatcher: this.#agent,
        signal: controller.signal,
        headers: { 'user-agent': 'vecferry' },
      };
      return await this.#read(await fetch(url, request), url.host);
    } catch (error) {
      this.signal.throwIfAborted();
      const { cause } = error as Error;
      if (cause instanceof PrivateAddress) {
        return { reason: cause.message, remedy: 'if you trust it, name the host in allow_private' };
      }
      if (controller.signal.aborted) {
        return {
          reason: `${url.host} took more than ${formatSeconds(timeout / 1000)}`,
          remedy: 'raise timeout',
        };
      }
      const waitMs = isUnreachable(error) ? undefined : 0;
      return {
        reason: `cannot fetch from ${url.host}: ${networkReason(error)}`,
        remedy: 'mend the URL',
        waitMs,
      };
    } finally {
      clearTimeout(timer);
      this.signal.removeEventListener('abort', abort);
    }
  }

  async #read({ status, headers, body }: Response, host: string): Promise<Buffer | Fault> {
    const { max_size: most } = this.options;
    const tooLarge = {
      reason: `${host} has more than ${formatCount(most)} bytes there`,
      remedy: 'raise max_size',
    };
    if (status !== 200 || Number(headers.get('content-length')) > most) {
      await body?.cancel();
      const waitMs = PASSING.includes(status) ? (retryAfterMs(headers) ?? 0) : undefined;
      return status === 200
        ? tooLarge
        : { reason: `${host} answered ${status}`, remedy: 'mend the URL', waitMs };
    }
    const chunks: Uint8Array[] = [];
    let bytes = 0;
    // These are counted after any compression is undone.
    for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
      if ((bytes += chunk.length) > most) {
        return tooLarge;
      }
      chunks.push(chunk);
    }
    return Buffer.concat(chunks, bytes);
  }
}
