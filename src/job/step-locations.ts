// Checks the options of a step that are locations, as the job's own source is checked.
import type { StepKind, StepLocation } from '../core/contracts/step.js';
import { factsOf, group } from '../core/options.js';
import { digestOf, sourceDigests } from './digest.js';
import { seenFrom } from './identity.js';
import { isMapping, type Layer, mergeLayers, sublayer } from './layer.js';
import { checkRole, findLocation, type Scope } from './location.js';
import type { Problems } from './problems.js';

/** Both by the option's name. An option that is a mapping of locations has a mapping. */
interface StepLocations {
  readonly locations: Record<string, StepLocation | Record<string, StepLocation | undefined> | undefined>;
  /** A digest of what decides each one's rows, with no credentials in it. */
  readonly readings: Record<string, string | Record<string, string | undefined> | undefined>;
  /** The same with each path on disk as seen from the job's folder. */
  readonly relativeReadings: StepLocations['readings'];
}

/** `layers` are those of the step's options, and `path` leads from there to the location. */
async function checkOne(
  [step, ...path]: readonly string[],
  layers: readonly Layer[],
  scope: Scope,
  problems: Problems,
): Promise<[location?: StepLocation, reading?: string, relativeReading?: string]> {
  const name = [step, ...path].join('.');
  const given = layers
    .map((layer) => path.reduce(sublayer, layer))
    .filter(({ value }) => value !== undefined);
  const found = await findLocation(name, given, scope, problems);
  const role = found?.address?.isGroup ? undefined : found?.connector.source;
  if (found && !role) {
    problems.add(found.place, `${name} must be one source, and this ${found.connectorName} is not`);
  }
  const section = { prefix: [step, ...path], elsewhere: () => undefined };
  const source = found && role && checkRole(found, role, group({}), section, problems);
  if (!found || !source) {
    return [];
  }
  const [{ end }, options] = [source, mergeLayers(found.layers)];
  const id = digestOf([found.connectorName, end.display, options]);
  const readingAt = (place: string): string => sourceDigests(place, options, source.shape, []).reading;
  return [{ ...end, id }, readingAt(end.display), readingAt(seenFrom(layers[0].folder, end.display))];
}

export async function checkStepLocations(
  step: string,
  { kind, layers }: { readonly kind: StepKind; readonly layers: readonly Layer[] },
  scope: Scope,
  problems: Problems,
): Promise<StepLocations> {
  const { locations, readings, relativeReadings }: StepLocations = {
    locations: {},
    readings: {},
    relativeReadings: {},
  };
  for (const [name, option] of Object.entries(factsOf(kind.options).members ?? {})) {
    const [{ isLocation, values }, given] = [factsOf(option), mergeLayers(layers)[name]];
    if (isLocation) {
      [locations[name], readings[name], relativeReadings[name]] = await checkOne(
        [step, name],
        layers,
        scope,
        problems,
      );
    } else if (values && factsOf(values).isLocation && isMapping(given)) {
      const checked: [string, StepLocation?, string?, string?][] = [];
      for (const key of Object.keys(given)) {
        checked.push([key, ...(await checkOne([step, name, key], layers, scope, problems))]);
      }
      locations[name] = Object.fromEntries(checked.map(([key, location]) => [key, location]));
      readings[name] = Object.fromEntries(checked.map(([key, , reading]) => [key, reading]));
      relativeReadings[name] = Object.fromEntries(checked.map(([key, , , reading]) => [key, reading]));
    }
  }
  return { locations, readings, relativeReadings };
}
