// How a text model is meant to be used: its sentence-transformers settings, or those of the model that it was made from.
import { readFile } from 'node:fs/promises';
import type { StepContext } from '../../../core/contracts/step.js';
import { invalid } from '../../../core/errors.js';
import type { TextOptions } from '../options.js';
import { type Config, modelAt, type ModelFiles, numberIn, readConfig } from './files.js';
import { NoAccess } from './hub-requests.js';
import { LIBRARY_CONFIG } from './metric.js';
import { type Dense, type Pooling, POOLINGS, type TextSettings } from './spec.js';
import type { Model } from './weights.js';

/** Older files have a flag for each. */
const POOLING_FLAGS = new Map<string, Pooling>([
  ['cls_token', 'cls'],
  ['mean_tokens', 'mean'],
  ['max_tokens', 'max'],
  ['mean_sqrt_len_tokens', 'mean_sqrt_len_tokens'],
  ['weightedmean_tokens', 'weightedmean'],
  ['lasttoken', 'lasttoken'],
]);
/** A tokenizer with no limit says 1e30. */
const MAX_TOKENS = 1_000_000;
const TOWER_DEFAULTS = { clip: { tokens: 77, dims: 512 }, siglip: { tokens: 64, dims: 768 } };

type Found = Partial<Omit<TextSettings, 'kind'>> & {
  readonly dims?: number | undefined;
  readonly similarity?: unknown;
};
type Modules = readonly { readonly path: string; readonly type: string }[];

function cannotFollow({ name }: ModelFiles, what: string): Error {
  return invalid(
    `the model ${name} ${what}, which vecferry cannot do`,
    'serve it behind an endpoint, or choose another',
  );
}

async function readPooling(files: ModelFiles, path: string): Promise<Found> {
  const config = (await readConfig(files, `${path}/config.json`)) ?? {};
  const flagged = [...POOLING_FLAGS].flatMap(([flag, mode]) =>
    config[`pooling_mode_${flag}`] === true ? mode : [],
  );
  const modes = [config.pooling_mode ?? flagged].flat();
  const pooling = POOLINGS.find((mode) => mode === modes[0]);
  if (!pooling || modes.length > 1) {
    throw cannotFollow(files, `pools by "${modes.map(String).join(' and ')}" in ${path}/config.json`);
  }
  const dims = numberIn(config, 'embedding_dimension', 'word_embedding_dimension');
  return { pooling, poolsPrefix: config.include_prompt !== false, dims };
}

async function readDense(files: ModelFiles, path: string): Promise<[Dense, number | undefined]> {
  const config = await readConfig(files, `${path}/config.json`);
  const activation = String(config?.activation_function).split('.').at(-1);
  const weights = await files.find(`${path}/model.safetensors`);
  if (!weights || config?.use_residual === true || (activation !== 'Tanh' && activation !== 'Identity')) {
    throw cannotFollow(files, `has a layer ${path} that is not a plain one in model.safetensors`);
  }
  return [{ weights, isTanh: activation === 'Tanh' }, numberIn(config, 'out_features')];
}

/** Undefined for a model that was not saved by sentence-transformers. */
async function readOwn(files: ModelFiles): Promise<Found | undefined> {
  const modules = await readConfig<Modules>(files, 'modules.json');
  if (!Array.isArray(modules)) {
    return undefined;
  }
  let found: Found = { dense: [], normalize: false };
  for (const { path, type } of modules as Modules) {
    const kind = /^sentence_transformers\..*\.(\w+)$/.exec(type)?.[1];
    const isNext = !found.normalize && /^[\w-]*$/.test(path);
    if (kind === 'Pooling' && isNext) {
      found = { ...found, ...(await readPooling(files, path)) };
    } else if (kind === 'Dense' && isNext) {
      const [layer, dims] = await readDense(files, path);
      found = { ...found, dense: [...(found.dense ?? []), layer], dims };
    } else if (kind === 'Normalize' || kind === 'Transformer') {
      found = { ...found, normalize: kind === 'Normalize' };
    } else {
      throw cannotFollow(files, `has a module ${type}`);
    }
  }
  const encoder = await readConfig(files, 'sentence_bert_config.json');
  const {
    prompts,
    default_prompt_name: prompt,
    similarity_fn_name: similarity,
  } = (await readConfig(files, LIBRARY_CONFIG)) ?? {};
  return {
    ...found,
    similarity,
    maxTokens: numberIn(encoder, 'max_seq_length') ?? (await tokenizerLimit(files)),
    lowerCase: encoder?.do_lower_case === true,
    prefix: (prompts as Record<string, string> | undefined)?.[String(prompt)],
  };
}

async function tokenizerLimit(files: ModelFiles): Promise<number | undefined> {
  const limit = numberIn(await readConfig(files, 'tokenizer_config.json'), 'model_max_length');
  return limit && limit <= MAX_TOKENS ? limit : undefined;
}

/** Older conversions name their origin in config.json, and newer ones in their card. */
async function originOf({ files, config }: Model): Promise<string | undefined> {
  if (typeof config._name_or_path === 'string' && config._name_or_path !== files.name) {
    return config._name_or_path;
  }
  const path = await files.find('README.md');
  const card = /^\uFEFF?---\r?\n(.*?)\n---/s.exec(path ? await readFile(path, 'utf8') : '')?.[1] ?? '';
  const isConversion = /^library_name: *transformers\.js|^base_model_relation: *quantized/m.test(card);
  return isConversion ? /^base_model:\s+(?:- )?["']?([\w./-]+)/m.exec(card)?.[1] : undefined;
}

async function readSettings(model: Model, options: TextOptions, context: StepContext): Promise<Found> {
  const own = await readOwn(model.files);
  if (own || [options.pooling, options.normalize, options.max_tokens].every((given) => given !== undefined)) {
    return own ?? {};
  }
  const name = await originOf(model);
  const origin = name === undefined || name === '' ? undefined : modelAt(name, undefined, context);
  const unlessDenied = (error: Error): Promise<undefined> =>
    error instanceof NoAccess ? Promise.resolve(undefined) : Promise.reject(error);
  const inherited = origin && (await readOwn(origin).catch(unlessDenied));
  if (!inherited && options.pooling === undefined) {
    const which = name
      ? `neither ${model.files.name} nor its origin ${name} has`
      : `${model.files.name} has no`;
    context.warn(
      `${which} sentence-transformers settings, so tokens are averaged; pooling and normalize change that`,
    );
  }
  return inherited ?? {};
}

/** The length of a CLIP-like model's vectors. */
export function towerDims({ config, graph: { family } }: Model): number | undefined {
  const text = (config.text_config ?? config) as Config;
  const declared =
    family === 'clip' ? numberIn(config, 'projection_dim') : numberIn(text, 'projection_size', 'hidden_size');
  return family === 'plain' ? undefined : (declared ?? TOWER_DEFAULTS[family].dims);
}

/** The most tokens that the model has positions for. RoBERTa and its kin keep two for themselves. */
function positionsOf({ config, graph: { family } }: Model): number | undefined {
  const positions = numberIn((config.text_config ?? config) as Config, 'max_position_embeddings');
  const reserved = /roberta|camembert|mpnet/.test(String(config.model_type)) ? 2 : 0;
  return family === 'plain'
    ? positions && positions - reserved
    : (positions ?? TOWER_DEFAULTS[family].tokens);
}

export async function textSettingsOf(
  model: Model,
  options: TextOptions,
  context: StepContext,
): Promise<{
  readonly settings: TextSettings;
  readonly dims: number | undefined;
  readonly similarity: unknown;
}> {
  const [{ files, config }, positions] = [model, positionsOf(model)];
  const isTower = model.graph.family !== 'plain';
  if (isTower && options.pooling) {
    throw invalid(`the model ${files.name} does its own pooling`, 'leave out pooling');
  }
  if ((options.max_tokens ?? 0) > (positions ?? Infinity)) {
    throw invalid(
      `the model ${files.name} takes ${positions} tokens at most`,
      'lower max_tokens, and use a chunk step',
    );
  }
  const found: Found = isTower
    ? { normalize: true, dims: towerDims(model) }
    : await readSettings(model, options, context);
  const limit = options.max_tokens ?? found.maxTokens ?? (await tokenizerLimit(files)) ?? positions ?? 512;
  const settings: TextSettings = {
    kind: 'text',
    prefix: options.prefix ?? found.prefix ?? '',
    lowerCase: found.lowerCase ?? false,
    maxTokens: Math.min(limit, positions ?? Infinity),
    pooling: options.pooling ?? found.pooling ?? 'mean',
    poolsPrefix: found.poolsPrefix ?? true,
    dense: found.dense ?? [],
    normalize: options.normalize ?? found.normalize ?? false,
  };
  return {
    settings,
    dims: found.dims ?? numberIn(config, 'hidden_size', 'dim', 'd_model'),
    similarity: found.similarity,
  };
}
