// What an embedding endpoint sends back.
import { failed } from '../../core/errors.js';

const REASON_LENGTH = 300;

interface Reply {
  readonly data?: readonly ({ readonly index?: unknown; readonly embedding?: unknown } | null)[];
  readonly usage?: { readonly prompt_tokens?: unknown; readonly total_tokens?: unknown };
  readonly error?: string | { readonly message?: unknown };
  readonly message?: unknown;
  readonly detail?: unknown;
}

function parse(body: string): Reply | undefined {
  try {
    return (JSON.parse(body) as Reply | null) ?? undefined;
  } catch {
    return undefined;
  }
}

/** The server's words for an error, on one line. Some repeat the key that they refuse. */
export function reasonIn(body: string, secrets: readonly (string | undefined)[]): string {
  const { error, message, detail } = parse(body) ?? {};
  const said = [typeof error === 'object' ? error?.message : error, message, detail].find(
    (one) => typeof one === 'string',
  );
  const hide = (text: string, secret: string | undefined): string =>
    secret ? text.replaceAll(secret, '***') : text;
  return secrets
    .reduce(hide, said ?? body)
    .replace(/\s+/g, ' ')
    .trim()
    .slice(0, REASON_LENGTH);
}

/** Whether a status that is usually retried means, in this case, that the texts are too long. */
export function isTooLarge(status: number, body: string): boolean {
  // OpenAI's answer to a request with more tokens than the account may send in a minute.
  const [, limit, asked] = /\bLimit (\d+), Requested (\d+)/.exec(body) ?? [];
  // llama.cpp's answer to a text that is longer than its batch or its context.
  const isLong = /\binput\b.* is (too large to process|larger than the max context)/.test(body);
  return (status === 429 && Number(asked) > Number(limit)) || (status === 500 && isLong);
}

function vectorOf(embedding: unknown): Float32Array | undefined {
  if (typeof embedding === 'string') {
    const { buffer, length } = Uint8Array.from(Buffer.from(embedding, 'base64'));
    return length > 0 && length % 4 === 0 ? new Float32Array(buffer) : undefined;
  }
  const isList = Array.isArray(embedding) && embedding.length > 0;
  return isList && embedding.every((value) => typeof value === 'number')
    ? new Float32Array(embedding)
    : undefined;
}

/** The vectors in the order of the request's texts, which the reply's need not be. */
export function readVectors(
  body: string,
  count: number,
  display: string,
  secrets: readonly (string | undefined)[],
): { readonly vectors: Float32Array[]; readonly tokens: number | undefined } {
  const refuse = (fault: string): never => {
    throw failed(`the reply of ${display} ${fault}`, 'check that the endpoint is an OpenAI-compatible one');
  };
  const { data, usage, error } = parse(body) ?? refuse('is not JSON');
  // LM Studio, for one, sends its errors with the status 200.
  if (error && !data) {
    refuse(`is an error: ${reasonIn(body, secrets)}`);
  }
  const items = Array.isArray(data)
    ? (data as NonNullable<Reply['data']>)
    : refuse('has no list named "data"');
  if (items.length !== count) {
    refuse(`has ${items.length} embeddings for ${count} texts`);
  }
  // Servers that write their JSON from Protocol Buffers leave out an index of 0.
  const byIndex = new Map(items.map((item) => [item?.index ?? 0, item?.embedding]));
  const vectors = Array.from(
    { length: count },
    (_, index) => vectorOf(byIndex.get(index)) ?? refuse(`has no list of numbers under the index ${index}`),
  );
  if (vectors.some(({ length }) => length !== vectors[0].length)) {
    refuse('has embeddings of different lengths');
  }
  return {
    vectors,
    tokens: [usage?.prompt_tokens, usage?.total_tokens].find((one) => typeof one === 'number'),
  };
}
