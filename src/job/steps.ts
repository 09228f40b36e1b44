// Checks `steps:`, a list of one-key mappings from a step's name to its options.
import type { JobStep } from '../core/contracts/job.js';
import type { StepKind } from '../core/contracts/step.js';
import { factsOf } from '../core/options.js';
import { quoteName } from '../core/text/redact.js';
import { didYouMean } from '../core/text/suggest.js';
import { digestOf, withoutSecrets } from './digest.js';
import { isMapping, type Layer, type Mapping, mergeLayers, sublayer } from './layer.js';
import type { Scope } from './location.js';
import type { Extensions, FoundStep } from './plugins.js';
import type { Problems } from './problems.js';
import { STEPS } from './registry.js';
import { checkStepLocations } from './step-locations.js';
import { validate } from './validate.js';

export interface CheckedStep extends JobStep {
  /** The step as it was written, without the options that do not affect the rows. */
  readonly entry: unknown;
  readonly options: StepKind['options'];
  readonly isPlugin: boolean;
}

/** The layers of each step: its entry in the list, then any override such as `--set steps.0.pca.dims=64`. */
export function itemsOf(layers: readonly Layer[], problems: Problems): Layer[][] {
  const given = layers.map((layer) => sublayer(layer, 'steps')).filter(({ value }) => value !== undefined);
  const isPatch = ({ value }: Layer): boolean => isMapping(value) && /^\d+$/.test(Object.keys(value).join());
  const start = given.findLastIndex((layer) => !isPatch(layer));
  const list = given[start] as Layer | undefined;
  const patches = given.slice(start + 1);
  const entries = list?.value ?? [];
  if (!Array.isArray(entries)) {
    problems.add(list?.place([], 'value'), 'steps must be a list, each line starting with "- "');
    return [];
  }
  for (const patch of patches.filter(({ value }) => Number(Object.keys(value as object)) >= entries.length)) {
    const place = Object.keys(patch.value as object).join();
    const message = `there is no step ${place}: the job has ${entries.length}, counted from 0`;
    problems.add(patch.place([], 'key'), message);
  }
  return entries.map((_, index) =>
    [list as Layer, ...patches]
      .map((layer) => sublayer(layer, String(index)))
      .filter(({ value }, place) => place === 0 || value !== undefined),
  );
}

/** A plug-in's step wins over a built-in one of the same name. */
async function findStep(
  name: string,
  layers: readonly Layer[],
  known: Extensions['steps'],
  problems: Problems,
): Promise<FoundStep | undefined> {
  const plugin = known.get(name);
  if (plugin) {
    return { kind: plugin, layers, code: plugin.code ?? '', imports: plugin.imports };
  }
  if (name === 'module') {
    return (await import('./module-step.js')).findModule(layers, problems);
  }
  const kind = await STEPS.get(name)?.();
  if (!kind) {
    const names = [...STEPS.keys(), 'module', ...known.keys()];
    const nearest = didYouMean(name, names);
    const place = layers[0].place([], 'key');
    const advice = nearest || '; name the module that defines it under plugins:';
    problems.add(place, `unknown step${quoteName(name, nearest !== '', place)}${advice}`);
  }
  return kind && { kind, layers };
}

/** The options that go into a step's digest. Each location, which may hold credentials, is replaced by its own digest. */
function digestedOptions({ kind, layers }: FoundStep, readings: Mapping): unknown {
  const value = mergeLayers(layers);
  const { members } = factsOf(kind.options);
  return members
    ? withoutSecrets({ ...value, ...readings }, members).filter(([name]) => !factsOf(members[name]).isTuning)
    : value;
}

export async function checkStep(
  items: readonly Layer[],
  known: Extensions['steps'],
  scope: Scope,
  problems: Problems,
): Promise<CheckedStep | undefined> {
  const keysOf = ({ value }: Layer): unknown[] => (isMapping(value) ? Object.keys(value) : [value]);
  const names = [...new Set(items.flatMap(keysOf))];
  const [name] = names;
  const [item] = items;
  if (names.length !== 1 || typeof name !== 'string') {
    const isFlat = isMapping(item.value) && item.value[String(name)] === null;
    const message = isFlat
      ? 'indent the options of this step further than its name'
      : 'a step is one name with its options, as in "- name: {option: value}"';
    problems.add(item.place([], 'value'), message);
    return undefined;
  }
  const given = items
    .map((layer) => sublayer(layer, name))
    .map((layer) => ({ ...layer, value: layer.value ?? {} }));
  const found = await findStep(name, given, known, problems);
  const checked = found && validate(found.kind.options, found.layers, { prefix: [name] }, problems);
  if (!found || checked === undefined) {
    return undefined;
  }
  const { location, reading, relativeReading } = await checkStepLocations(name, found, scope, problems);
  const options = Object.keys(location).length > 0 ? { ...checked, ...location } : checked;
  const { kind, code, imports } = found;
  // Stored state knows a plug-in's step by this form of its options. Any other would make jobs redo their rows.
  const isPlugin = known.has(name);
  const written = items.length > 1 ? mergeLayers(given) : given[0].value;
  const digested = isPlugin
    ? withoutSecrets(written, factsOf(kind.options).members ?? {})
    : digestedOptions(found, reading);
  const relative = (): unknown => (isPlugin ? digested : digestedOptions(found, relativeReading));
  const digestWithImports = (given: unknown): string =>
    digestOf([name, code ?? '', given, ...(imports ? [imports] : [])]);
  return {
    name,
    options: kind.options,
    isPlugin,
    entry: isPlugin && items.length === 1 ? item.value : { [name]: digested },
    digest: digestOf([name, code ?? '', digested]),
    pathForms: () => [digestWithImports(digested), digestWithImports(relative())],
    async open(input, context) {
      const step = await kind.open(input, options, { ...context, folder: item.folder });
      const isUsers = isPlugin || name === 'module';
      return isUsers ? (await import('../steps/user-step.js')).withTrueSpecs(step, input) : step;
    },
  };
}

export async function checkSteps(
  layers: readonly Layer[],
  known: Extensions['steps'],
  scope: Scope,
  problems: Problems,
): Promise<CheckedStep[]> {
  const steps: (CheckedStep | undefined)[] = [];
  for (const items of itemsOf(layers, problems)) {
    steps.push(await checkStep(items, known, scope, problems));
  }
  return steps.filter((step) => step !== undefined);
}
