// Lance's own S3 client gives up after half a second of failures. This makes its calls last as long as ours do.
import { messageOf, type RunContext, TransientError, VecferryError } from 'vecferry/connector';
import type { NativeTable } from './native.js';

/** Runs work that is safe to repeat. */
export type LanceRetry = <Result>(work: () => Promise<Result>) => Promise<Result>;

const TRANSIENT_STATUS = /status(?: code)?: (408|429|5(?!01)\d\d)\b/;
const LOST_CONNECTION = /HTTP error|HttpError|error sending request/;

/** The calls that may send requests, and answer in one piece. */
const CALLS = [
  'schema',
  'version',
  'checkout',
  'checkoutTag',
  'countRows',
  'fetchBlobs',
  'listIndices',
] as const;

function classify(error: unknown, display: string): unknown {
  const message = error instanceof VecferryError ? '' : messageOf(error);
  const status = TRANSIENT_STATUS.exec(message)?.[1];
  if (status === undefined && !LOST_CONNECTION.test(message)) {
    return error;
  }
  const reason = status === undefined ? 'the connection broke or stalled' : `HTTP status ${status}`;
  return new TransientError(`cannot reach ${display}: ${reason}`, false);
}

/** A call cannot be cancelled, so a cancelled run stops waiting for it. */
function untilAborted<Result>(call: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    signal.addEventListener('abort', abort);
    void call.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

export function retryOnS3(display: string, { retry, signal }: RunContext): LanceRetry {
  return (work) =>
    retry(() =>
      untilAborted(work(), signal).catch((error: unknown) => {
        throw classify(error, display);
      }),
    );
}

/** Makes a table's own calls retry. Whoever runs a query retries that. */
export function withRetries(table: NativeTable, retry: LanceRetry): NativeTable {
  for (const name of CALLS) {
    const call = table[name].bind(table) as (...given: unknown[]) => Promise<unknown>;
    Object.defineProperty(table, name, { value: (...given: unknown[]) => retry(() => call(...given)) });
  }
  return table;
}
