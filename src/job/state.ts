// Where a job's state lives.
import { resolve } from 'node:path';
import type { StatePlace } from '../core/contracts/job.js';
import { expandHome } from '../core/system/home.js';
import { type Layer, layerOf, overrideLayers, plainLayer } from './layer.js';
import { stateOptions } from './options.js';
import { Problems } from './problems.js';
import type { JobOptions } from './spec.js';
import { validate } from './validate.js';

export function statePlace(
  { state, state_s3: s3 }: { readonly state?: string | undefined; readonly state_s3?: object | undefined },
  layers: readonly Layer[],
): StatePlace {
  const { folder } = state === undefined ? layers[0] : layerOf(layers, ['state']);
  const isOnS3 = /^s3a?:/i.test(state ?? '');
  return { location: isOnS3 ? (state as string) : resolve(folder, expandHome(state ?? '.vecferry')), s3 };
}

/** For a command that names no job. */
export function resolveState(options: JobOptions): StatePlace {
  const cwd = resolve(options.cwd ?? '.');
  const layers = [plainLayer({}, cwd), ...overrideLayers(options.set ?? {}, cwd)];
  const problems = new Problems();
  const given = validate(stateOptions, layers, { prefix: [] }, problems);
  if (!given) {
    throw problems.toError();
  }
  return statePlace(given, layers);
}
