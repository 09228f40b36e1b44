// A model on this machine as an Embedder. Its processes start when there is something to embed.
import { hash } from 'node:crypto';
import { availableParallelism, totalmem } from 'node:os';
import type { StepContext } from '../../../core/contracts/step.js';
import { invalid } from '../../../core/errors.js';
import { checkModelPackages } from '../../onnx-runtime.js';
import type { Embedder, Input } from '../embedder.js';
import type { ImageOptions, TextOptions } from '../options.js';
import { imageSettingsOf } from './image-settings.js';
import { metricOf } from './metric.js';
import { Pool } from './pool.js';
import type { WorkerSpec } from './spec.js';
import { textSettingsOf } from './text-settings.js';
import { digestFile, findModel, type Model } from './weights.js';

/** Each process has its own copy of the weights. One thread in each of several is faster than several in one. */
const [MAX_PROCESSES, MEMORY_SHARE, MEMORY_A_WEIGHT_BYTE] = [4, 0.25, 3];
/** What one process gets at a time: a fraction of a second's work on a processor. */
const TASK = { cpu: { characters: 4000, images: 4 }, other: { characters: 200_000, images: 64 } };
/** Beyond this many characters to a token, the rest of a text is likely to be cut. */
const CHARACTERS_A_TOKEN = 5;

interface ModelSetup extends Pick<WorkerSpec, 'settings' | 'maxPixels'> {
  readonly dims: number | undefined;
  /** sentence-transformers' `similarity_fn_name`, if the model's settings have been read and have one. */
  readonly similarity?: unknown;
  /** The files other than the weights that decide what a vector is. */
  readonly paths: readonly string[];
  /** How much of a task an input is. */
  readonly shareOf: (input: Input) => number;
  readonly batchRows: number;
}

/** Longest first, so that a task's texts need little padding and the last tasks are short. */
function tasksOf(inputs: readonly Input[], shareOf: ModelSetup['shareOf']): number[][] {
  const tasks: number[][] = [];
  let filled = 1;
  for (const place of [...inputs.keys()].sort((one, other) => inputs[other].length - inputs[one].length)) {
    if (filled >= 1) {
      tasks.push([]);
      filled = 0;
    }
    tasks[tasks.length - 1].push(place);
    filled += shareOf(inputs[place]);
  }
  return tasks;
}

async function embedderOf(
  model: Model,
  { settings, maxPixels, dims, similarity, paths, shareOf, batchRows }: ModelSetup,
  { device = 'cpu', threads = availableParallelism() }: TextOptions | ImageOptions,
  context: StepContext,
): Promise<Embedder> {
  const files = await Promise.all([...model.paths, ...paths].map(digestFile));
  const bytes = files.reduce((sum, file) => sum + file.bytes, 0);
  const copiesThatFit =
    (MEMORY_SHARE * Math.min(totalmem(), process.constrainedMemory() || Infinity)) / bytes;
  const most = device === 'cpu' ? Math.min(MAX_PROCESSES, threads, copiesThatFit / MEMORY_A_WEIGHT_BYTE) : 1;
  const processes = Math.max(1, Math.floor(most));
  const graph = { ...model.graph, device };
  const spec = { graph, settings, maxPixels, threads: Math.floor(threads / processes) };
  const pool = new Pool(spec, processes, model.files.name, context.signal);
  const described = JSON.stringify(settings, (name, value: unknown) =>
    name === 'weights' ? undefined : value,
  );
  return {
    version: hash('sha256', [described, ...files.map(({ digest }) => digest)].join()).slice(0, 16),
    dims,
    metric: await metricOf(model.files, similarity, context),
    batchRows,
    embed: (inputs, onDone) => pool.run(inputs, tasksOf(inputs, shareOf), onDone),
    close: () => pool.close(),
  };
}

function taskSize({ device = 'cpu' }: TextOptions | ImageOptions): (typeof TASK)['cpu'] {
  return device === 'cpu' ? TASK.cpu : TASK.other;
}

export async function openTextModel(
  options: TextOptions,
  context: StepContext,
): Promise<{ readonly embedder: Embedder; readonly maxTokens: number }> {
  checkModelPackages('embed_text');
  const model = await findModel(options, 'text_model', context);
  const tokenizer = await model.files.find('tokenizer.json');
  if (!tokenizer || !(await model.files.find('tokenizer_config.json'))) {
    const lacks = `the model ${model.files.name} has no tokenizer${tokenizer ? '_config' : ''}.json`;
    throw invalid(lacks, "name a model that takes text, or save its fast tokenizer into the model's folder");
  }
  const { settings, dims, similarity } = await textSettingsOf(model, options, context);
  const { maxTokens, dense } = settings;
  const least = CHARACTERS_A_TOKEN * (model.graph.family === 'siglip' ? maxTokens : 4);
  const most = CHARACTERS_A_TOKEN * maxTokens;
  const shareOf = ({ length }: Input): number =>
    Math.max(least, Math.min(length, most)) / taskSize(options).characters;
  const paths = [tokenizer, ...dense.map(({ weights }) => weights)];
  const setup = { settings, dims, similarity, paths, shareOf, batchRows: 1024 };
  return { embedder: await embedderOf(model, setup, options, context), maxTokens };
}

export async function openImageModel(options: ImageOptions, context: StepContext): Promise<Embedder> {
  checkModelPackages('embed_image');
  const model = await findModel(options, 'vision_model', context);
  const { settings, dims } = await imageSettingsOf(model, options);
  const shareOf = (): number => 1 / taskSize(options).images;
  const setup = { settings, dims, paths: [], shareOf, batchRows: 128, maxPixels: options.max_pixels };
  return embedderOf(model, setup, options, context);
}
