// Embedding through a server that speaks OpenAI's protocol.
import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { forEachLimited } from '../../core/async/concurrency.js';
import type { StepContext } from '../../core/contracts/step.js';
import { failed, invalid, TransientError, VecferryError } from '../../core/errors.js';
import { isUnreachable, networkReason, retryAfterMs, withDeadline } from '../http.js';
import { addTo } from '../report.js';
import type { Embedder, Input, Outcome } from './embedder.js';
import { isTooLarge, readVectors, reasonIn } from './endpoint-reply.js';
import type { TextOptions } from './options.js';

/** OpenAI takes 300,000 tokens in a request, and a text can have twice as many as estimated. */
const REQUEST_TOKENS = 100_000;
const TIMEOUT_MS = 120_000;
/** Retry-After pauses all requests for this long at most. Only the request that got the reply waits longer. */
const MAX_PAUSE_MS = 60_000;

/** The server has refused these texts, or one of them. */
class Refusal extends Error {}

/** About four ASCII characters to a token, and one token for any other. */
function estimateTokens(text: string): number {
  const others = text.replace(/[\0-\x7f]+/g, '').length;
  return Math.ceil((text.length - others) / 4) + others;
}

export class Endpoint implements Embedder {
  readonly version: string;
  readonly dims: number | undefined;
  readonly batchRows: number;
  readonly #url: URL;
  /** Without its query, which may hold a key. */
  readonly #display: string;
  readonly #secrets: readonly (string | undefined)[];
  readonly #concurrency: number;
  #batchSize: number;
  /** No request goes out before then, since the server's limit is for all of them. */
  #pausedUntil = 0;
  #hasAnswered = false;
  #hasEmbedded = false;
  #probe: Promise<unknown> | undefined;

  constructor(
    private readonly options: TextOptions,
    private readonly context: StepContext,
  ) {
    const { endpoint = '', model, prefix = '', dims, batch_size: batchSize = 128, concurrency = 4 } = options;
    this.#url = new URL(endpoint);
    this.#url.pathname = this.#url.pathname.replace(/(\/embeddings)?\/*$/, '/embeddings');
    this.#display = this.#url.origin + this.#url.pathname;
    this.#secrets = [options.api_key?.trim(), ...this.#url.searchParams.values()];
    this.version = hash('sha256', JSON.stringify(['endpoint', model, prefix, dims])).slice(0, 16);
    [this.dims, this.#batchSize, this.#concurrency] = [dims, batchSize, concurrency];
    this.batchRows = Math.max(256, 2 * batchSize * concurrency);
    if (/[^\x20-\x7e]/.test(options.api_key?.trim() ?? '')) {
      throw invalid(
        'the api_key of embed_text has a character that no header can hold',
        'copy the key again',
      );
    }
  }

  estimateTokens(text: string): number {
    return estimateTokens((this.options.prefix ?? '') + text);
  }

  async embed(inputs: readonly Input[], onDone: (count: number) => void): Promise<Outcome[]> {
    const texts = inputs.map((input) => (this.options.prefix ?? '') + String(input));
    const requests: string[][] = [];
    let tokens = Infinity;
    for (const text of texts) {
      const own = estimateTokens(text);
      if ((tokens += own) > REQUEST_TOKENS || requests.at(-1)?.length === this.#batchSize) {
        requests.push([]);
        tokens = own;
      }
      requests.at(-1)?.push(text);
    }
    const outcomes: Outcome[][] = [];
    const send = async (some: string[], place: number): Promise<void> => {
      outcomes[place] = await this.#embed(some);
      onDone(some.length);
    };
    await forEachLimited(requests, send, this.#concurrency);
    return outcomes.flat();
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  /** A refused request is halved until the texts at fault stand alone. */
  async #embed(texts: readonly string[]): Promise<Outcome[]> {
    try {
      return (await this.context.retry(() => this.#post(texts))).map((vector) => ({ vector }));
    } catch (error) {
      if (!(error instanceof Refusal)) {
        throw error;
      }
      if (!this.#hasEmbedded) {
        await (this.#probe ??= this.#checkSettings());
      }
      if (texts.length === 1) {
        const remedy = 'split long texts with a chunk step, and filter out empty ones';
        return [{ reason: `${this.#display} refuses it: ${error.message}`, remedy }];
      }
    }
    const half = Math.ceil(texts.length / 2);
    const outcomes = await this.#embed(texts.slice(0, half));
    outcomes.push(...(await this.#embed(texts.slice(half))));
    if (outcomes.every((outcome) => 'vector' in outcome)) {
      this.#batchSize = Math.min(this.#batchSize, half);
    }
    return outcomes;
  }

  /** A server that refuses even a single word objects to the job's settings, and not to a row. */
  async #checkSettings(): Promise<void> {
    try {
      await this.context.retry(() => this.#post(['test']));
    } catch (error) {
      const hint = "check the step's model and dims";
      throw error instanceof Refusal
        ? invalid(`${this.#display} refuses every text: ${error.message}`, hint)
        : error;
    }
  }

  async #post(texts: readonly string[]): Promise<Float32Array[]> {
    const [{ signal, report }, { model, dims }] = [this.context, this.options];
    while (this.#pausedUntil > performance.now()) {
      await sleep(this.#pausedUntil - performance.now(), undefined, { signal });
    }
    const [response, body] = await this.#exchange(JSON.stringify({ model, input: texts, dimensions: dims }));
    if (!response.ok) {
      throw this.#errorOf(response, body);
    }
    const { vectors, tokens } = readVectors(body, texts.length, this.#display, this.#secrets);
    addTo(report, 'requests', 1);
    addTo(report, 'tokens', tokens ?? texts.reduce((sum, text) => sum + estimateTokens(text), 0));
    this.#hasEmbedded = true;
    return vectors;
  }

  async #exchange(request: string): Promise<[Response, string]> {
    const [{ signal }, { timeout = TIMEOUT_MS }] = [this.context, this.options];
    // A redirect could lead the key and the texts to another host.
    const sending = { method: 'POST', headers: this.#headers(), body: request, redirect: 'manual' } as const;
    try {
      return await withDeadline(timeout, signal, async (deadline) => {
        const response = await fetch(this.#url, { ...sending, signal: deadline });
        this.#hasAnswered = true;
        return [response, await response.text()];
      });
    } catch (error) {
      const message = `cannot reach ${this.#display}: ${networkReason(error)}`;
      throw !this.#hasAnswered && isUnreachable(error)
        ? failed(message, "check the step's endpoint, and that the server is running")
        : new TransientError(message, false);
    }
  }

  #headers(): Record<string, string> {
    const [key, header] = [this.options.api_key?.trim(), this.options.api_key_header];
    const credential = { [header ?? 'authorization']: header === undefined ? `Bearer ${key}` : String(key) };
    return { 'content-type': 'application/json', ...(key && credential) };
  }

  #errorOf({ status, headers }: Response, body: string): Error {
    const reason = reasonIn(body, this.#secrets);
    const message = `${this.#display} answers ${status}${reason && `: ${reason}`}`;
    if ([400, 413, 422].includes(status) || isTooLarge(status, body)) {
      return new Refusal(reason || `status ${status}`);
    }
    if (status === 402 || body.includes('insufficient_quota')) {
      return new VecferryError('stopped', message, {
        hint: "raise the account's quota; the same command carries on",
      });
    }
    if (status >= 500 || [408, 409, 425, 429].includes(status)) {
      const waitMs = retryAfterMs(headers);
      this.#pausedUntil = Math.max(
        this.#pausedUntil,
        performance.now() + Math.min(waitMs ?? 0, MAX_PAUSE_MS),
      );
      return Object.assign(new TransientError(message, false), { waitMs });
    }
    const isDenied = status === 401 || status === 403;
    const hint = isDenied
      ? "set the step's api_key, as in ${OPENAI_API_KEY}"
      : "check the step's endpoint and model";
    return new VecferryError(this.#hasEmbedded ? 'stopped' : 'invalid', message, { hint });
  }
}
