// Checks the options of a step that are locations, as the job's own source is checked.
import type { StepKind, StepLocation } from '../core/contracts/step.js';
import { factsOf, group } from '../core/options.js';
import { digestOf, sourceDigests } from './digest.js';
import { relativeTo } from './identity.js';
import { isMapping, type Layer, type Mapping, mergeLayers, sublayer } from './layer.js';
import { checkRole, findLocation, type Scope } from './location.js';
import type { Problems } from './problems.js';

interface CheckedLocation {
  readonly location?: StepLocation;
  /** A digest of what decides the location's rows, with no credentials in it. */
  readonly reading?: string;
  /** The same digest, with a path on disk taken relative to the job's folder. */
  readonly relativeReading?: string;
}

const PARTS = ['location', 'reading', 'relativeReading'] as const;

/** Each part of a step's locations, by the option's name. An option that is a mapping of locations has a mapping. */
type StepLocations = Record<keyof CheckedLocation, Mapping>;

/** `layers` are those of the step's options, and `path` leads from there to the location. */
async function checkOne(
  [step, ...path]: readonly string[],
  layers: readonly Layer[],
  scope: Scope,
  problems: Problems,
): Promise<CheckedLocation> {
  const name = [step, ...path].join('.');
  const given = layers
    .map((layer) => path.reduce(sublayer, layer))
    .filter(({ value }) => value !== undefined);
  const found = await findLocation(name, given, scope, problems);
  const role = found?.address?.isGroup ? undefined : found?.connector.source;
  if (found && !role) {
    problems.add(found.place, `${name} must be one source, and this ${found.connectorName} is not`);
  }
  const section = { prefix: [step, ...path] };
  const source = found && role && checkRole(found, role, group({}), section, problems);
  if (!found || !source) {
    return {};
  }
  const { end } = source;
  const options = mergeLayers(found.layers);
  const readingAt = (place: string): string => sourceDigests(place, options, source.shape, []).reading;
  return {
    location: { ...end, id: digestOf([found.connectorName, end.display, options]) },
    reading: readingAt(end.display),
    relativeReading: readingAt(relativeTo(layers[0].folder, end.display)),
  };
}

export async function checkStepLocations(
  step: string,
  { kind, layers }: { readonly kind: StepKind; readonly layers: readonly Layer[] },
  scope: Scope,
  problems: Problems,
): Promise<StepLocations> {
  const all: StepLocations = { location: {}, reading: {}, relativeReading: {} };
  for (const [name, option] of Object.entries(factsOf(kind.options).members ?? {})) {
    const { isLocation, values } = factsOf(option);
    const given = mergeLayers(layers)[name];
    if (isLocation) {
      const checked = await checkOne([step, name], layers, scope, problems);
      for (const part of PARTS) {
        all[part][name] = checked[part];
      }
    } else if (values && factsOf(values).isLocation && isMapping(given)) {
      const checked: [string, CheckedLocation][] = [];
      for (const key of Object.keys(given)) {
        checked.push([key, await checkOne([step, name, key], layers, scope, problems)]);
      }
      for (const part of PARTS) {
        all[part][name] = Object.fromEntries(checked.map(([key, one]) => [key, one[part]]));
      }
    }
  }
  return all;
}
