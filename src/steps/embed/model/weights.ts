// Finds a model's ONNX file, and computes the digest of its contents.
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { Xxh64 } from '@node-rs/xxhash';
import type { StepContext } from '../../../core/contracts/step.js';
import { invalid } from '../../../core/errors.js';
import type { ImageOptions, TextOptions } from '../options.js';
import { type Config, modelAt, type ModelFiles, readConfig } from './files.js';
import { type Dtype, DTYPE_SUFFIXES, type Family, type Graph } from './spec.js';

export interface Model {
  readonly files: ModelFiles;
  readonly config: Config;
  readonly graph: Omit<Graph, 'device'>;
  /** The ONNX file, and any that hold its weights. */
  readonly paths: readonly string[];
}

function familyOf({ model_type: type }: Config): Family {
  return /^siglip/.test(String(type)) ? 'siglip' : /(^|_)clip(_|$)/.test(String(type)) ? 'clip' : 'plain';
}

/** Weights beyond 2 GB lie beside the graph. */
async function dataFiles(files: ModelFiles, graph: string): Promise<string[]> {
  const found: string[] = [];
  let path = await files.find(`${graph}_data`);
  while (path) {
    found.push(path);
    path = await files.find(`${graph}_data_${found.length}`);
  }
  return found;
}

async function findWeights(files: ModelFiles, tower: string, dtype: Dtype): Promise<Model | undefined> {
  const config = await readConfig(files, 'config.json');
  if (!config) {
    return undefined;
  }
  const family = familyOf(config);
  for (const name of family === 'plain' ? ['model'] : [tower, 'model']) {
    for (const subfolder of ['onnx', '']) {
      const file = `${subfolder && `${subfolder}/`}${name}${DTYPE_SUFFIXES[dtype]}.onnx`;
      const path = await files.find(file);
      if (path) {
        const graph = { folder: files.folder, subfolder, name, dtype, family };
        return { files, config, graph, paths: [path, ...(await dataFiles(files, file))] };
      }
    }
  }
  return undefined;
}

export async function findModel(
  { model: name, revision, dtype = 'fp32' }: TextOptions | ImageOptions,
  tower: 'text_model' | 'vision_model',
  context: StepContext,
): Promise<Model> {
  const files = modelAt(name, revision, context);
  if (!files) {
    throw invalid(`there is no model folder at ${name}`, 'check the path, which starts at the job file');
  }
  const model = await findWeights(files, tower, dtype);
  if (model) {
    return model;
  }
  const hasConfig = (await files.find('config.json')) !== undefined;
  await files.forget?.();
  if (!hasConfig) {
    throw invalid(
      `there is no model ${files.name}: it has no config.json`,
      "check the step's model and revision",
    );
  }
  throw invalid(
    `the model ${files.name} has no onnx/model${DTYPE_SUFFIXES[dtype]}.onnx`,
    `${dtype === 'fp32' ? '' : 'choose another dtype, '}name a copy under Xenova/ or onnx-community/, or convert it with optimum-cli export onnx`,
  );
}

/** By path, size and time. A run that follows its source opens its steps at every poll. */
const digests = new Map<string, bigint>();

export async function digestFile(path: string): Promise<{ readonly digest: string; readonly bytes: number }> {
  const { size, mtimeMs } = await stat(path);
  const name = JSON.stringify([path, size, mtimeMs]);
  if (!digests.has(name)) {
    const hasher = new Xxh64();
    for await (const piece of createReadStream(path, { highWaterMark: 1 << 20 })) {
      hasher.update(piece as Buffer);
    }
    digests.set(name, hasher.digest());
  }
  return { digest: String(digests.get(name)), bytes: size };
}
