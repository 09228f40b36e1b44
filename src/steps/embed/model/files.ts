// A model's files: in a folder, or on the Hugging Face Hub, from where each is fetched once.
import { existsSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { StepContext } from '../../../core/contracts/step.js';
import { invalid } from '../../../core/errors.js';
import { expandHome } from '../../../core/system/home.js';
import { HubModel, isHubName } from './hub.js';

export interface ModelFiles {
  /** As the user knows it. */
  readonly name: string;
  readonly folder: string;
  /** The file's path, or undefined when the model has none of that name. */
  find(file: string): Promise<string | undefined>;
  /** For a model that lacks a file that it needs: has the next run ask the hub again. */
  forget?(): Promise<void>;
}

export type Config = Readonly<Record<string, unknown>>;

/** A folder goes before a name. Undefined for text that is neither. */
export function modelAt(
  model: string,
  revision: string | undefined,
  context: StepContext,
): ModelFiles | undefined {
  const folder = resolve(context.folder, expandHome(model));
  if (!existsSync(folder) || !statSync(folder).isDirectory()) {
    return isHubName(model) ? new HubModel(model, revision ?? 'main', context) : undefined;
  }
  const find = (file: string): Promise<string | undefined> =>
    Promise.resolve(existsSync(join(folder, file)) ? join(folder, file) : undefined);
  return { name: folder, folder, find };
}

/** Undefined when the model has no such file. */
export async function readConfig<T = Config>(files: ModelFiles, file: string): Promise<T | undefined> {
  const path = await files.find(file);
  if (!path) {
    return undefined;
  }
  const text = new TextDecoder().decode(await readFile(path));
  try {
    // Python writes a limit that is not set as Infinity.
    return JSON.parse(text.replace(/(?<=:\s*)(-?Infinity|NaN)\b/g, 'null')) as T;
  } catch {
    throw invalid(
      `${path} is not JSON`,
      'restore it; a file that was downloaded is fetched again once it is removed',
    );
  }
}

export function numberIn(config: Config | undefined, ...names: string[]): number | undefined {
  return names
    .map((name) => config?.[name])
    .find((value): value is number => typeof value === 'number' && value > 0);
}
