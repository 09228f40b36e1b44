// One ONNX graph, loaded and run by transformers.js.
import { AutoConfig, AutoModel, env, LogLevel, PreTrainedModel, Tensor } from '@huggingface/transformers';
import { getFloat16 } from '@petamoriken/float16';
import type { WorkerSpec } from '../model/spec.js';

export interface Output {
  readonly values: Float32Array;
  readonly shape: readonly number[];
}

export interface Network {
  readonly inputs: readonly string[];
  /** The first of these names that it has an output of. Throws when it has none. */
  outputAmong(names: readonly string[]): string;
  run(inputs: Record<string, Tensor>, output: string): Promise<Output>;
}

export function idTensor(
  rows: number,
  columns: number,
  valueAt: (row: number, column: number) => number,
): Tensor {
  const values = BigInt64Array.from({ length: rows * columns }, (_, at) =>
    BigInt(valueAt(Math.floor(at / columns), at % columns)),
  );
  return new Tensor('int64', values, [rows, columns]);
}

export function pixelTensor(values: Float32Array, height: number, width: number): Tensor {
  return new Tensor('float32', values, [values.length / (3 * height * width), 3, height, width]);
}

function floatsOf({ type, data }: Tensor): Float32Array {
  const { buffer, byteOffset, length } = data as Float32Array;
  const view = new DataView(buffer, byteOffset);
  return type === 'float16'
    ? Float32Array.from({ length }, (_, at) => getFloat16(view, 2 * at, true))
    : (data as Float32Array);
}

export async function openNetwork({ graph, settings, threads }: WorkerSpec): Promise<Network> {
  const { folder, subfolder, name, dtype, device, family } = graph;
  Object.assign(env, { allowRemoteModels: false, useFSCache: false, logLevel: LogLevel.NONE });
  const config = await AutoConfig.from_pretrained(folder);
  // A model's own class knows what a decoder must be fed. For the others it would load more graphs than this one.
  const isOneGraph = family === 'plain' && settings.kind === 'text' && !config.is_encoder_decoder;
  const model = await (isOneGraph ? AutoModel : PreTrainedModel).from_pretrained(folder, {
    config,
    subfolder,
    model_file_name: name,
    dtype,
    device,
    session_options: { intraOpNumThreads: threads },
  });
  const { inputNames, outputNames } = (model.sessions as Record<string, Record<string, string[]>>).model;
  // A file that holds both towers of a CLIP-like model wants input for both.
  const { image_size: side = 224 } =
    (config as { vision_config?: { image_size?: number } }).vision_config ?? {};
  const spare = Object.entries({
    input_ids: idTensor(1, 1, () => 0),
    attention_mask: idTensor(1, 1, () => 1),
    pixel_values: pixelTensor(new Float32Array(3 * side * side), side, side),
  });
  return {
    inputs: inputNames,
    outputAmong(names): string {
      const found = names.find((one) => outputNames.includes(one));
      if (found === undefined) {
        throw new Error(
          `its graph gives ${outputNames.join(', ')}, and an embedding would be ${names.join(' or ')}`,
        );
      }
      return found;
    },
    async run(inputs, output): Promise<Output> {
      const all = { ...Object.fromEntries(spare.filter(([input]) => inputNames.includes(input))), ...inputs };
      const tensor = ((await model(all)) as Record<string, Tensor>)[output];
      return { values: floatsOf(tensor), shape: tensor.dims };
    },
  };
}
