// From a text's token vectors to its one vector, as sentence-transformers does it.
import { readFile } from 'node:fs/promises';
import type { Dense, Pooling } from '../model/spec.js';

/** `tokens` holds the text's vectors, with no padding. Those before `first` are left out. */
export function pool(mode: Pooling, tokens: Float32Array, dims: number, first: number): Float32Array {
  const count = tokens.length / dims;
  const start = Math.min(first, count - 1);
  if (mode === 'cls' || mode === 'lasttoken') {
    const token = mode === 'cls' ? start : count - 1;
    return tokens.slice(token * dims, (token + 1) * dims);
  }
  const result = new Float64Array(dims).fill(mode === 'max' ? -Infinity : 0);
  let weights = 0;
  for (let token = start; token < count; token++) {
    const weight = mode === 'weightedmean' ? token + 1 : 1;
    weights += weight;
    for (let at = 0; at < dims; at++) {
      const value = tokens[token * dims + at];
      result[at] = mode === 'max' ? Math.max(result[at], value) : result[at] + weight * value;
    }
  }
  const divisor = mode === 'max' ? 1 : mode === 'mean_sqrt_len_tokens' ? Math.sqrt(weights) : weights;
  return Float32Array.from(result, (value) => value / divisor);
}

type Header = Record<string, { readonly dtype: string; readonly data_offsets: [number, number] } | undefined>;

/** A safetensors file is the length of a JSON header, that header, and the tensors' bytes. */
export async function loadDense({ weights, isTanh }: Dense): Promise<(vector: Float32Array) => Float32Array> {
  const bytes = await readFile(weights);
  const end = 8 + Number(bytes.readBigUInt64LE());
  const header = JSON.parse(bytes.toString('utf8', 8, end)) as Header;
  const [matrix, bias] = ['linear.weight', 'linear.bias'].map((name) => {
    const { dtype, data_offsets: range } = header[name] ?? { dtype: 'F32', data_offsets: [0, 0] };
    if (dtype !== 'F32') {
      throw new Error(`${weights} holds ${dtype}, and vecferry reads F32 there`);
    }
    return new Float32Array(Uint8Array.from(bytes.subarray(end + range[0], end + range[1])).buffer);
  });
  return (vector) =>
    Float32Array.from({ length: matrix.length / vector.length }, (_, row) => {
      let sum = bias[row] ?? 0;
      for (let at = 0; at < vector.length; at++) {
        sum += matrix[row * vector.length + at] * vector[at];
      }
      return isTanh ? Math.tanh(sum) : sum;
    });
}
