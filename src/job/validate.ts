// Checks merged layers against an option spec, and reports each mistake at the place where it was written.
import { resolve } from 'node:path';
import { factsOf, type OptionFacts } from '../core/options.js';
import { expandHome } from '../core/system/home.js';
import { quoteName } from '../core/text/redact.js';
import { didYouMean } from '../core/text/suggest.js';
import type * as z from '../core/zod.js';
import { isMapping, type KeyPath, type Layer, layerOf, mergeLayers, valueAt } from './layer.js';
import type { Problems } from './problems.js';

export interface Section {
  /** Where these options stand in the job: `[]`, `['source']`. */
  readonly prefix: readonly string[];
  /** Says where an option belongs that is unknown here but known elsewhere. */
  elsewhere?(option: string): string | undefined;
}

function factsAt(spec: z.ZodType, path: KeyPath): OptionFacts {
  return path.reduce<OptionFacts>((facts, key) => {
    const inner = facts.members?.[key] ?? facts.values;
    return inner ? factsOf(inner) : {};
  }, factsOf(spec));
}

function report(
  issue: z.core.$ZodIssue,
  spec: z.ZodType,
  layers: readonly Layer[],
  section: Section,
  problems: Problems,
): void {
  const path = issue.path as KeyPath;
  const name = [...section.prefix, ...path].join('.');
  const facts = factsAt(spec, path);
  if (issue.code === 'unrecognized_keys') {
    for (const key of issue.keys) {
      const home = path.length === 0 ? section.elsewhere?.(key) : undefined;
      const advice = home ? `; it belongs ${home}` : didYouMean(key, Object.keys(facts.members ?? {}));
      const place = layerOf(layers, [...path, key]).place([...path, key], 'key');
      const quoted = quoteName(key, advice !== '', place);
      problems.add(place, `unknown option${quoted}${name && ` of ${name}`}${advice}`);
    }
    return;
  }
  const layer = layerOf(layers, path);
  const given = valueAt(layer.value, path);
  const advice =
    typeof given === 'string' && facts.words?.includes(given) === false ? didYouMean(given, facts.words) : '';
  const isAbsent =
    (given ?? undefined) === undefined && path.length > 0 && issue.message.startsWith('must be');
  const fault = isAbsent ? `is missing; it ${issue.message}` : issue.message;
  problems.add(layer.place(path, 'value'), `${name} ${fault}${advice}`);
}

function resolvePaths(value: unknown, spec: z.ZodType, layers: readonly Layer[], path: KeyPath): unknown {
  const { isPath, mayBeUrl, members } = factsOf(spec);
  if (isPath && typeof value === 'string' && !(mayBeUrl && /^[a-z][\w+-]+:\//i.test(value))) {
    return resolve(layerOf(layers, path).folder, expandHome(value));
  }
  if (!members || !isMapping(value)) {
    return value;
  }
  const entries = Object.entries(value);
  return Object.fromEntries(
    entries.map(([key, item]) => [
      key,
      Object.hasOwn(members, key) ? resolvePaths(item, members[key], layers, [...path, key]) : item,
    ]),
  );
}

/** Merges layers and checks them against a spec. Undefined when they do not pass; `problems` then says why. */
export function validate<Options>(
  spec: z.ZodType<Options>,
  layers: readonly Layer[],
  section: Section,
  problems: Problems,
): Options | undefined {
  const result = spec.safeParse(mergeLayers(layers));
  if (result.success) {
    return resolvePaths(result.data, spec, layers, []) as Options;
  }
  result.error.issues.forEach((issue) => report(issue, spec, layers, section, problems));
  return undefined;
}
