// Checks the options of a step that are locations, as the job's own source is checked.
import { factsOf, group } from '../core/options.js';
import type { StepKind, StepLocation } from '../core/step.js';
import { digestOf, sourceDigests } from './digest.js';
import { type Layer, mergeLayers, sublayer } from './layer.js';
import { checkRole, findLocation, type Scope } from './location.js';
import type { Problems } from './problems.js';

/** Both by the option's name. */
interface StepLocations {
  readonly locations: Record<string, StepLocation>;
  /** A digest of what decides each one's rows, with no credentials in it. */
  readonly readings: Record<string, string>;
}

export async function checkStepLocations(
  step: string,
  { kind, layers }: { readonly kind: StepKind; readonly layers: readonly Layer[] },
  scope: Scope,
  problems: Problems,
): Promise<StepLocations> {
  const checked: StepLocations = { locations: {}, readings: {} };
  const members = Object.entries(factsOf(kind.options).members ?? {});
  for (const [name] of members.filter(([, option]) => factsOf(option).isLocation)) {
    const given = layers.map((layer) => sublayer(layer, name)).filter(({ value }) => value !== undefined);
    const found = await findLocation(`${step}.${name}`, given, scope, problems);
    const role = found?.address?.isGroup ? undefined : found?.connector.source;
    if (found && !role) {
      problems.add(found.place, `${step}.${name} must be one source, and this ${found.connectorName} is not`);
    }
    const section = { prefix: [step, name], elsewhere: () => undefined };
    const source = found && role && checkRole(found, role, group({}), section, problems);
    if (found && source) {
      const [{ end }, options] = [source, mergeLayers(found.layers)];
      const id = digestOf([found.connectorName, end.display, options]);
      checked.locations[name] = { ...end, id };
      checked.readings[name] = sourceDigests(end.display, options, source.shape, []).reading;
    }
  }
  return checked;
}
