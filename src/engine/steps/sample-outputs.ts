// The step outputs of the source's first batches, kept from sampling so that no row goes through a step twice.
import { xxh3 } from '@node-rs/xxhash';
import { batchBytes } from '../../core/columnar/batch.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import { rowBytesReader } from '../../formats/values/row-bytes.js';
import type { StepOutputs } from './step-outputs.js';

const MOST_BYTES = 64 << 20;
const MOST_BATCHES = 1024;

function digestOf({ batch, badRows }: CheckedBatch): bigint {
  const read = rowBytesReader(batch);
  const digest = xxh3.Xxh3.withSeed();
  for (let row = 0; row < batch.numRows; row++) {
    digest.update(read(row));
  }
  return digest.update(JSON.stringify([...badRows])).digest();
}

export class SampleOutputs {
  readonly #byDigest = new Map<bigint, StepOutputs>();
  readonly #batchSizes: number[] = [];
  #bytes = 0;

  /** The batch sizes for one reading. Every reading cuts its first batches alike, or their digests would differ. */
  batchSizer(wanted: () => number): () => number {
    let cuts = 0;
    return () => (cuts < MOST_BATCHES ? (this.#batchSizes[cuts++] ??= wanted()) : wanted());
  }

  /** Passes the batch's known outputs to `further`, and keeps its result while there is room. */
  async extend(
    given: CheckedBatch,
    further: (known?: StepOutputs) => Promise<StepOutputs>,
  ): Promise<StepOutputs> {
    const digest = digestOf(given);
    const outputs = await further(this.#byDigest.get(digest));
    if (this.#byDigest.has(digest) || this.#bytes < MOST_BYTES) {
      this.#bytes += outputs.stages.reduce((sum, { batch }) => sum + batchBytes(batch), 0);
      this.#byDigest.set(digest, outputs);
    }
    return outputs;
  }

  /** The batch's known outputs. An unknown batch lies past the sample, so all is forgotten then. */
  find(given: CheckedBatch, isLastUse: boolean): StepOutputs | undefined {
    const digest = this.#byDigest.size > 0 ? digestOf(given) : 0n;
    const outputs = this.#byDigest.get(digest);
    if (!outputs) {
      this.#byDigest.clear();
    } else if (isLastUse) {
      this.#byDigest.delete(digest);
    }
    return outputs;
  }
}
