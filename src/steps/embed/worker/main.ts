// A model's process. Its first message is a WorkerSpec, and each later one a list of inputs.
import { messageOf } from '../../../core/errors.js';
import { silenceTelemetry } from '../../onnx-runtime.js';
import { scaleToUnit } from '../../unit-length.js';
import type { Encode, Input } from '../embedder.js';
import type { Reply } from '../model/pool.js';
import type { WorkerSpec } from '../model/spec.js';

let model: { readonly encode: Encode; readonly normalize: boolean };

async function answer(message: WorkerSpec | Input[]): Promise<Reply> {
  if (!Array.isArray(message)) {
    const { settings } = message;
    const encode =
      settings.kind === 'text'
        ? await (await import('./text-encoder.js')).openTextEncoder(message, settings)
        : await (await import('./image-encoder.js')).openImageEncoder(message, settings);
    model = { encode, normalize: settings.normalize };
    return { outcomes: [] };
  }
  const outcomes = await model.encode(message);
  for (const outcome of outcomes) {
    if (model.normalize && 'vector' in outcome) {
      scaleToUnit(outcome.vector, outcome.vector, 0);
    }
  }
  return { outcomes };
}

silenceTelemetry();
process.on('message', (message: WorkerSpec | Input[]) => {
  void answer(message)
    .catch((error: unknown) => ({ error: messageOf(error).replace(/\s+/g, ' ').trim() }))
    .then((reply) => process.send?.(reply, () => undefined));
});
// A terminal sends its signals to the whole group, but the run must stop in order. This process ends when the run does.
process.on('SIGINT', () => undefined).on('SIGTERM', () => undefined);
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
