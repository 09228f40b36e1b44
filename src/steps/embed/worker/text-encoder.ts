// Embeds texts in batches of about one length and a bounded number of tokens.
import type { Encode, Outcome } from '../embedder.js';
import type { TextSettings, WorkerSpec } from '../model/spec.js';
import { idTensor, openNetwork } from './network.js';
import { loadDense, pool } from './pooling.js';
import { openTokenizer } from './tokens.js';

/** On a processor, a batch is fastest while its activations fit the cache, and padding costs as much as text. */
const BATCHES = { cpu: { tokens: 512, fill: 0.85 }, other: { tokens: 16_384, fill: 0.5 } };
const OUTPUTS = {
  clip: ['text_embeds'],
  siglip: ['text_embeds', 'pooler_output'],
  plain: ['last_hidden_state', 'token_embeddings', 'sentence_embedding'],
};

/** Groups the places of `lengths`. No member is shorter than `fill` times its group's first. */
function batchesOf(lengths: readonly number[], { tokens, fill }: (typeof BATCHES)['cpu']): number[][] {
  const batches: number[][] = [];
  for (const place of [...lengths.keys()].sort((one, other) => lengths[other] - lengths[one])) {
    const last = batches.at(-1) ?? [];
    const width = lengths[last[0]];
    if ((last.length + 1) * width <= tokens && lengths[place] >= fill * width) {
      last.push(place);
    } else {
      batches.push([place]);
    }
  }
  return batches;
}

export async function openTextEncoder(spec: WorkerSpec, settings: TextSettings): Promise<Encode> {
  const { folder, family, device } = spec.graph;
  const network = await openNetwork(spec, OUTPUTS[family]);
  const tokenizer = await openTokenizer(folder, settings);
  const layers = await Promise.all(settings.dense.map(loadDense));
  // SigLIP was trained on texts padded to one length, and looks at the padding.
  const isPadded = family === 'siglip';
  const limits = {
    ...BATCHES[device === 'cpu' ? 'cpu' : 'other'],
    ...(!network.inputs.includes('attention_mask') && { fill: 1 }),
  };
  const first = settings.poolsPrefix ? 0 : tokenizer.prefixLength;

  async function run(texts: readonly (readonly number[])[], width: number): Promise<Float32Array[]> {
    const ids = idTensor(texts.length, width, (row, at) => texts[row][at] ?? tokenizer.padId);
    const mask = idTensor(texts.length, width, (row, at) => Number(isPadded || at < texts[row].length));
    const { values, shape } = await network.run({ input_ids: ids, attention_mask: mask });
    const [stride, dims] = [values.length / texts.length, shape[shape.length - 1]];
    return texts.map(({ length }, row) => {
      const own = values.subarray(row * stride, (row + 1) * stride);
      if (shape.length === 2) {
        return own.slice();
      }
      const pooled = pool(settings.pooling, own.subarray(0, length * dims), dims, first);
      return layers.reduce((vector, layer) => layer(vector), pooled);
    });
  }

  return async (inputs) => {
    const texts = await Promise.all(inputs.map((input) => tokenizer.encode(String(input))));
    const lengths = texts.map(({ ids }) => (isPadded ? settings.maxTokens : ids.length));
    const outcomes = texts.map((): Outcome => ({
      reason: 'the model finds no token in it',
      remedy: 'filter it out',
    }));
    for (const places of batchesOf(lengths, limits).filter(([longest]) => lengths[longest] > 0)) {
      const ids = places.map((place) => texts[place].ids);
      const vectors = await run(ids, lengths[places[0]]);
      places.forEach((place, at) => (outcomes[place] = { vector: vectors[at], isCut: texts[place].isCut }));
    }
    return outcomes;
  };
}
