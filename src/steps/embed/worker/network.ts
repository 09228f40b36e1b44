// One ONNX graph, loaded and run by transformers.js.
import { AutoConfig, AutoModel, env, LogLevel, PreTrainedModel, Tensor } from '@huggingface/transformers';
import { Float16Array } from '@petamoriken/float16';
import type { WorkerSpec } from '../model/spec.js';

export interface Output {
  readonly values: Float32Array;
  readonly shape: readonly number[];
}

export interface Network {
  readonly inputs: readonly string[];
  run(inputs: Record<string, Tensor>): Promise<Output>;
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
  return type === 'float16'
    ? Float32Array.from(new Float16Array(buffer, byteOffset, length))
    : (data as Float32Array);
}

/** `run` gives the first of `outputs` that the graph has. */
export async function openNetwork(
  { graph, settings, threads }: WorkerSpec,
  outputs: string[],
): Promise<Network> {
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
  const output = outputs.find((one) => outputNames.includes(one));
  if (output === undefined) {
    throw new Error(
      `its graph gives ${outputNames.join(', ')}, and an embedding would be ${outputs.join(' or ')}`,
    );
  }
  // A file that holds both towers of a CLIP-like model wants input for both.
  const { image_size: side = 224 } =
    (config as { vision_config?: { image_size?: number } }).vision_config ?? {};
  const placeholders = Object.entries({
    input_ids: idTensor(1, 1, () => 0),
    attention_mask: idTensor(1, 1, () => 1),
    pixel_values: pixelTensor(new Float32Array(3 * side * side), side, side),
  });
  return {
    inputs: inputNames,
    async run(inputs): Promise<Output> {
      const all = {
        ...Object.fromEntries(placeholders.filter(([input]) => inputNames.includes(input))),
        ...inputs,
      };
      const tensor = ((await model(all)) as Record<string, Tensor>)[output];
      return { values: floatsOf(tensor), shape: tensor.dims };
    },
  };
}
