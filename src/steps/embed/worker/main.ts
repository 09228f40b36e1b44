// A model's process. Its first message is a WorkerSpec, and each later one a list of inputs.
import { messageOf } from '../../../core/errors.js';
import { silenceTelemetry } from '../../onnx-runtime.js';
import type { Input, Outcome } from '../embedder.js';
import type { Reply } from '../model/pool.js';
import type { WorkerSpec } from '../model/spec.js';

type Encode = (inputs: readonly Input[]) => Promise<Outcome[]>;

let encode: Encode | undefined;

async function answer(message: WorkerSpec | Input[]): Promise<Reply> {
  if (Array.isArray(message)) {
    return { outcomes: (await encode?.(message)) ?? [] };
  }
  const { settings } = message;
  encode =
    settings.kind === 'text'
      ? await (await import('./text-encoder.js')).openTextEncoder(message, settings)
      : await (await import('./image-encoder.js')).openImageEncoder(message, settings);
  return { outcomes: [] };
}

silenceTelemetry();
process.on('message', (message: WorkerSpec | Input[]) => {
  void answer(message)
    .catch((error: unknown) => ({ error: messageOf(error).replace(/\s+/g, ' ').trim() }))
    .then((reply) => process.send?.(reply, () => undefined));
});
// A terminal sends its signals to the whole group, and the run must end in order. It ends this process, or its death does.
process.on('SIGINT', () => undefined).on('SIGTERM', () => undefined);
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
