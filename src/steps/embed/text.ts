import type { Schema } from '../../core/arrow.js';
import type { Step, StepContext } from '../../core/contracts/step.js';
import { textField, textsIn } from '../columns.js';
import { addTo } from '../report.js';
import type { Embedder } from './embedder.js';
import type { TextOptions } from './options.js';
import { type Embedding, EmbeddingStep } from './step.js';

async function openEmbedder(options: TextOptions, context: StepContext): Promise<Embedder> {
  if (options.endpoint !== undefined) {
    addTo(context.report, 'tokens', 0);
    return new (await import('./endpoint.js')).Endpoint(options, context);
  }
  const { embedder, maxTokens } = await (await import('./model/local.js')).openTextModel(options, context);
  context.report.max_tokens = maxTokens;
  if (!context.readOnly) {
    addTo(context.report, 'cut', 0);
  }
  return embedder;
}

export async function openText(input: Schema, options: TextOptions, context: StepContext): Promise<Step> {
  const { output, cache } = options;
  const from = textField('embed_text', options.input, input);
  const embedder = await openEmbedder(options, context);
  const read: Embedding['read'] = (batch) => ({ contents: textsIn(batch, from.name) });
  const embedding = { from, output, cache, embedder, read, probe: () => 'test' };
  return new EmbeddingStep(input, embedding, context).open();
}
