import type { RecordBatch } from '../../../core/arrow.js';
import { batchBytes, halveBatch } from '../../../core/columnar/batch.js';
import type { WriteLimits } from '../../../core/contracts/job.js';
import type { Writer } from '../../../core/contracts/target.js';
import { TooLargeError } from '../../../core/errors.js';
import type { Run } from '../../run.js';
import { createThrottle } from './throttle.js';

/** What must happen around the write of one batch. */
interface SendOptions {
  /** An earlier run may have written some of its rows. */
  readonly inDoubt?: boolean;
  before?(): Promise<void>;
  after?(): void;
}

/** Keeps several writes in flight, with retries and back-pressure. A write that fails for good aborts the run. */
export class Sender {
  readonly #concurrency: number;
  readonly #throttle: (batch: RecordBatch) => Promise<void>;
  readonly #inFlight = new Set<Promise<void>>();
  /** The smallest batch that the target called too large. */
  #tooLargeBytes = Infinity;

  constructor(
    private readonly writer: Writer,
    pace: WriteLimits,
    private readonly run: Run,
    private readonly onWritten: (batch: RecordBatch) => void,
  ) {
    this.#concurrency = Math.min(pace.concurrency, writer.maxConcurrency);
    this.#throttle = createThrottle(pace.maxRate, run.context.signal);
  }

  /** Resolves when the batch is on its way, not when it has arrived. */
  async send(batch: RecordBatch, options: SendOptions = {}): Promise<void> {
    while (this.#inFlight.size >= this.#concurrency) {
      await Promise.race(this.#inFlight);
    }
    this.run.context.signal.throwIfAborted();
    const write: Promise<void> = Promise.resolve(options.before?.())
      .then(() => this.#write(batch, options.inDoubt ?? false))
      .then(() => options.after?.())
      .catch((error: unknown) => this.run.abort(error))
      .finally(() => this.#inFlight.delete(write));
    this.#inFlight.add(write);
  }

  /** Waits for the writes in flight, and throws if the run was aborted. */
  async drain(): Promise<void> {
    await Promise.all(this.#inFlight);
    this.run.context.signal.throwIfAborted();
  }

  async #write(batch: RecordBatch, wasInDoubt: boolean): Promise<void> {
    let inDoubt = wasInDoubt;
    const bytes = batchBytes(batch);
    if (batch.numRows === 1 || bytes < 0.75 * this.#tooLargeBytes) {
      try {
        await this.run.context.retry(async (attempt) => {
          inDoubt ||= attempt.inDoubt;
          await this.#throttle(batch);
          await this.writer.write(batch, { inDoubt });
        });
        this.onWritten(batch);
        return;
      } catch (error) {
        if (!(error instanceof TooLargeError) || batch.numRows === 1) {
          throw error;
        }
        this.#tooLargeBytes = Math.min(this.#tooLargeBytes, bytes);
      }
    }
    for (const half of halveBatch(batch)) {
      await this.#write(half, inDoubt);
    }
  }
}
