// How far the source's first batches came while they served as a sample, so that no row goes through a step twice.
import { xxh3 } from '@node-rs/xxhash';
import { batchBytes } from '../../core/columnar/batch.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import { rowBytesReader } from '../../formats/row-bytes.js';
import type { StepOutputs } from './step-outputs.js';

const [MOST_BYTES, MOST_BATCHES] = [64 << 20, 1024];

function digestOf({ batch, badRows }: CheckedBatch): bigint {
  const [read, digest] = [rowBytesReader(batch), xxh3.Xxh3.withSeed()];
  for (let row = 0; row < batch.numRows; row++) {
    digest.update(read(row));
  }
  return digest.update(JSON.stringify([...badRows])).digest();
}

export class Head {
  /** By the digest of the source's batch. */
  readonly #passages = new Map<bigint, StepOutputs>();
  readonly #rows: number[] = [];
  #bytes = 0;

  /** For one reading. All cut their first batches alike, whatever the steps want by then, or none would be known. */
  cutter(wanted: () => number): () => number {
    let cuts = 0;
    return () => (cuts < MOST_BATCHES ? (this.#rows[cuts++] ??= wanted()) : wanted());
  }

  /** Remembers what `further` makes of the batch's passage so far, while there is room. */
  async extend(
    given: CheckedBatch,
    further: (ahead?: StepOutputs) => Promise<StepOutputs>,
  ): Promise<StepOutputs> {
    const digest = digestOf(given);
    const passage = await further(this.#passages.get(digest));
    if (this.#passages.has(digest) || this.#bytes < MOST_BYTES) {
      this.#bytes += passage.stages.reduce((sum, { batch }) => sum + batchBytes(batch), 0);
      this.#passages.set(digest, passage);
    }
    return passage;
  }

  /** A batch that it does not know lies past the head, which is then forgotten. */
  look(given: CheckedBatch): StepOutputs | undefined {
    return this.#find(given)[1];
  }

  /** The same, for the last time. */
  take(given: CheckedBatch): StepOutputs | undefined {
    const [digest, passage] = this.#find(given);
    this.#passages.delete(digest);
    return passage;
  }

  #find(given: CheckedBatch): [bigint, StepOutputs | undefined] {
    const digest = this.#passages.size > 0 ? digestOf(given) : 0n;
    if (!this.#passages.has(digest)) {
      this.#passages.clear();
    }
    return [digest, this.#passages.get(digest)];
  }
}
