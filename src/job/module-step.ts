// `- module: ./my-step.mjs`: finds the step that a user's module exports.
import { isPlugin } from '../core/contracts/plugin.js';
import { messageOf } from '../core/errors.js';
import { rowFunctionStep } from '../steps/row-function.js';
import { isMapping, type Layer, mergeLayers } from './layer.js';
import { type FoundStep, importModule, isModuleName } from './plugins.js';
import type { Problems } from './problems.js';

/** The step is a path, or a mapping of `path` and the module's own options. */
export async function findModule(
  given: readonly Layer[],
  problems: Problems,
): Promise<FoundStep | undefined> {
  const mappings = given.map((layer) =>
    isMapping(layer.value) ? layer : { ...layer, value: { path: layer.value } },
  );
  const { path } = mergeLayers(mappings);
  const home = mappings.findLast(({ value }) => (value as { path?: unknown }).path === path) ?? given[0];
  const place = home.place([], 'value');
  if (!isModuleName(path)) {
    problems.add(place, 'module must be a path such as ./my-step.mjs, or a mapping with `path`');
    return undefined;
  }
  try {
    const { exports, code, imports } = await importModule(path, home.folder);
    const steps = [...new Set(Object.values(exports))].filter(isPlugin).flatMap(({ step }) => step ?? []);
    const onlyStep = steps.length === 1 ? steps[0] : undefined;
    const defined = isPlugin(exports.default) ? exports.default.step : onlyStep;
    if (!defined && typeof exports.default !== 'function') {
      throw new Error('its default export must be a function of a row, or come from defineStep');
    }
    return {
      kind: defined ?? rowFunctionStep(path, exports),
      layers: mappings.map((layer) => ({ ...layer, value: { ...(layer.value as object), path: undefined } })),
      code: code ?? defined?.code ?? String(exports.default),
      imports,
    };
  } catch (error) {
    problems.add(place, `cannot load the module ${path}: ${messageOf(error).split('\n')[0]}`, true);
    return undefined;
  }
}
