// Posts to a job's `on_failure` webhook when the service has given up on a run.
import { setTimeout as sleep } from 'node:timers/promises';
import { networkReason } from '../steps/http.js';
import type { RunSummary } from './api-schemas.js';

const PAUSES_MS = [0, 1000, 5000, 30_000];
const TIMEOUT_MS = 10_000;

/** Returns undefined on success. No message may hold the URL, which is a secret, as Slack's are. */
async function post(
  address: string,
  body: string,
): Promise<{ fault: string; isTransient: boolean } | undefined> {
  const url = new URL(address);
  const credentials = url.username + url.password && decodeURIComponent(`${url.username}:${url.password}`);
  const headers = {
    'content-type': 'application/json',
    ...(credentials && { authorization: `Basic ${Buffer.from(credentials).toString('base64')}` }),
  };
  Object.assign(url, { username: '', password: '' });
  const sending = { method: 'POST', headers, body, redirect: 'manual' } as const;
  const response = await fetch(url, { ...sending, signal: AbortSignal.timeout(TIMEOUT_MS) });
  await response.body?.cancel();
  const { ok, status } = response;
  return ok ? undefined : { fault: `it answers ${status}`, isTransient: status >= 500 || status === 429 };
}

export class Webhooks {
  readonly #sending = new Set<Promise<void>>();

  /** Once `signal` has aborted, none is tried again. */
  constructor(private readonly signal: AbortSignal) {}

  send(url: string, run: RunSummary, onFault: (text: string) => void): void {
    const text = `vecferry: job ${run.job} ended as ${run.status}: ${run.error?.message}`;
    // Slack and its like show `text`, and read markup in it.
    const escaped = text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
    const body = JSON.stringify({ text: escaped, job: run.job, status: run.status, run });
    const sending = this.#deliver(url, body, onFault).finally(() => this.#sending.delete(sending));
    this.#sending.add(sending);
  }

  async settled(): Promise<void> {
    await Promise.all(this.#sending);
  }

  async #deliver(url: string, body: string, onFault: (text: string) => void): Promise<void> {
    let failure: Awaited<ReturnType<typeof post>>;
    for (const pauseMs of PAUSES_MS) {
      const isWanted =
        pauseMs === 0 || (await sleep(pauseMs, true, { signal: this.signal }).catch(() => false));
      if (isWanted) {
        failure = await post(url, body).catch((error: unknown) => ({
          fault: networkReason(error),
          isTransient: true,
        }));
      }
      if (!failure?.isTransient) {
        break;
      }
    }
    if (failure) {
      onFault(`the webhook of on_failure was not delivered: ${failure.fault}`);
    }
  }
}
