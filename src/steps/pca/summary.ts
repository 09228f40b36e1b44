// What a worker makes of its share of the vectors, and how a run puts the shares together.
import { xxh32 } from '@node-rs/xxhash';
import { asBuffer } from '../../core/columnar/column.js';
import type { Floats } from '../vectors.js';
import { Covariance, type Moments } from './covariance.js';
import type { Kernel } from './kernel.js';

const HEAD_NUMBERS = 4;

export type SummaryRequest = {
  readonly dims: number;
  readonly mayRound: boolean;
  /** Of the sample: how many vectors it has at most, and the hash from which on one cannot be among them. */
  readonly sampled: number;
  readonly below: number;
};

export interface Summary {
  /** Absent where the vectors are so few that they take less room. */
  readonly moments: Moments | undefined;
  /** Those that may belong to the sample or, without `moments`, all. */
  readonly vectors: readonly Floats[];
}

/** The distinct vectors with the lowest hashes: a uniform sample, and the same however the rows are shared out. */
export class HashedSample {
  #byHash = new Map<number, Floats>();

  constructor(
    readonly size: number,
    public below = 2 ** 32,
  ) {}

  add(vectors: readonly Floats[]): void {
    for (const vector of vectors) {
      const hash = xxh32(asBuffer(vector));
      if (hash < this.below && this.#byHash.set(hash, vector.slice()).size > 1.25 * this.size) {
        this.#trim();
      }
    }
  }

  vectors(): Floats[] {
    this.#trim();
    return [...this.#byHash.values()];
  }

  #trim(): void {
    const sorted = [...this.#byHash].sort(([one], [other]) => one - other);
    this.below = sorted.at(this.size)?.[0] ?? this.below;
    this.#byHash = new Map(sorted.slice(0, this.size));
  }
}

/** Float64 throughout: the counts, the mean and the lower triangle. Then the vectors as they are. */
function encode({ moments, vectors }: Summary, dims: number): Buffer {
  const head = [moments?.rows ?? 0, moments?.drift ?? -1, vectors.length, vectors[0]?.BYTES_PER_ELEMENT ?? 4];
  const parts: Floats[] = [Float64Array.from(head)];
  if (moments) {
    parts.push(moments.mean);
    moments.mean.forEach((_, row) =>
      parts.push(moments.covariance.subarray(row * dims, row * dims + row + 1)),
    );
  }
  return Buffer.concat([...parts, ...vectors].map(asBuffer));
}

export function decodeSummary(bytes: Uint8Array, dims: number): Summary {
  let position = bytes.byteOffset;
  const take = (count: number, width = 8): Floats => {
    const Values = width === 8 ? Float64Array : Float32Array;
    const values = new Values(bytes.buffer as ArrayBuffer, position, count);
    position += values.byteLength;
    return values;
  };
  const [rows, drift, count, width] = take(HEAD_NUMBERS);
  let moments: Moments | undefined;
  if (rows > 0) {
    const [mean, covariance] = [take(dims) as Float64Array, new Float64Array(dims * dims)];
    mean.forEach((_, row) => covariance.set(take(row + 1), row * dims));
    moments = { rows, mean, covariance, drift: drift < 0 ? undefined : drift };
  }
  return { moments, vectors: Array.from({ length: count }, () => take(dims, width)) };
}

/** Runs on a worker. Vectors of another length than `dims` are left out. */
export async function summarize(
  pieces: AsyncIterable<readonly Floats[]>,
  { dims, mayRound, sampled, below }: SummaryRequest,
  kernel: Kernel,
): Promise<Buffer> {
  const sample = new HashedSample(sampled, below);
  let [held, covariance] = [[] as Floats[], undefined as Covariance | undefined];
  for await (const piece of pieces) {
    const vectors = piece.filter(({ length }) => length === dims);
    sample.add(vectors);
    held = held.concat(vectors);
    if (covariance || held.length > dims) {
      await (covariance ??= new Covariance(dims, kernel, mayRound)).add(held.splice(0));
    }
  }
  return encode({ moments: await covariance?.finish(), vectors: covariance ? sample.vectors() : held }, dims);
}
