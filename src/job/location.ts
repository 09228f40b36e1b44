// Resolves `source:` or `target:` to a connector, an address and checked options.
import type { Address, Connector, Role } from '../core/connector.js';
import { VecferryError } from '../core/errors.js';
import type { End } from '../core/job.js';
import { group, type OptionShape, type OptionSpec } from '../core/options.js';
import { redactLocation } from '../core/redact.js';
import { didYouMean } from '../core/suggest.js';
import { isMapping, type Layer, layerOf, mergeLayers } from './layer.js';
import type { Problems } from './problems.js';
import { CONNECTORS, findConnector, schemeOf } from './registry.js';
import { expandHome, type Section, validate } from './validate.js';
import { expandVariables } from './variables.js';

/** Loads the named locations. Called only when a job uses a name. */
export type Datasets = () => Promise<ReadonlyMap<string, Layer>>;

export interface Location {
  readonly connectorName: string;
  readonly connector: Connector;
  /** Undefined when the URI could not be parsed; its options can still be checked. */
  readonly address: Address | undefined;
  readonly place: string | undefined;
  /** The options beside `uri`. */
  readonly layers: readonly Layer[];
}

/** Brings the short form, a bare location, into the long one. */
function asMapping(layer: Layer, name: string, problems: Problems): Layer {
  if (typeof layer.value === 'string') {
    return { ...layer, value: { uri: layer.value }, place: (_path, part) => layer.place([], part) };
  }
  if (!isMapping(layer.value)) {
    problems.add(layer.place([], 'value'), `${name} must be a location, or a mapping with uri`);
    return { ...layer, value: {} };
  }
  return layer;
}

function unknownLocation(uri: string, names: readonly string[]): string {
  const scheme = schemeOf(uri);
  const schemes = CONNECTORS.flatMap((entry) => entry.schemes);
  const advice = scheme ? didYouMean(scheme, schemes) : didYouMean(uri, names);
  if (/^[\w-]+$/.test(uri)) {
    const known =
      names.length > 0 ? `; there are ${names.join(', ')}` : '; name it under datasets: in vecferry.yaml';
    return `no dataset is named "${uri}"${advice || known}`;
  }
  const examples = CONNECTORS.map((entry) => entry.example).join(' or ');
  return `no connector takes "${redactLocation(uri)}"${advice || `; write a location such as ${examples}`}`;
}

function withoutUri(layer: Layer): Layer {
  return { ...layer, value: { ...(layer.value as object), uri: undefined } };
}

export async function findLocation(
  name: string,
  given: readonly Layer[],
  datasets: Datasets,
  problems: Problems,
): Promise<Location | undefined> {
  const prepare = (layer: Layer): Layer => asMapping(expandVariables(layer, problems), name, problems);
  const layers = given.map(prepare);
  const merged = mergeLayers(layers);
  let uri = merged.uri;
  let uriLayer = layerOf(layers, ['uri']);
  const named = typeof uri === 'string' && !findConnector(uri) ? await datasets() : new Map<string, Layer>();
  const dataset = named.get(uri as string);
  if (dataset) {
    uriLayer = prepare(dataset);
    uri = mergeLayers([uriLayer]).uri;
    layers.unshift(uriLayer);
  }
  const place = uriLayer.place(['uri'], 'value');
  if (typeof uri !== 'string' || uri.trim() === '') {
    const typo = Object.keys(mergeLayers([uriLayer])).find((key) => didYouMean(key, ['uri']));
    problems.add(
      place,
      `${name} needs a uri${typo && typo !== 'uri' ? `; did you mean "uri" for "${typo}"?` : ''}`,
    );
    return undefined;
  }
  const entry = findConnector(uri.trim());
  if (!entry) {
    problems.add(place, unknownLocation(uri, [...named.keys()]));
    return undefined;
  }
  const { connector } = await entry.load();
  let address: Address | undefined;
  try {
    address = connector.locate(expandHome(uri.trim()), uriLayer.folder);
  } catch (error) {
    if (!(error instanceof VecferryError)) {
      throw error;
    }
    problems.add(place, `${name}: ${error.message}${error.hint ? `; ${error.hint}` : ''}`);
  }
  return { connectorName: entry.name, connector, address, place, layers: layers.map(withoutUri) };
}

/** Checks a location's options for one role. `shared` are options that the engine takes from beside them. */
export function checkRole<Opened, Shared>(
  location: Location,
  role: Role<Address, unknown, Opened>,
  shared: OptionSpec<Shared>,
  section: Section,
  problems: Problems,
): { end: End<Opened>; shared: Shared; shape: OptionShape } | undefined {
  const spec = group({ ...role.options.shape, ...shared.shape });
  const options = validate(spec, location.layers, section, problems);
  const { address } = location;
  if (!options || !address) {
    return undefined;
  }
  return {
    end: { display: address.display, open: (context) => role.open(address, options, context) },
    shared: options as Shared,
    shape: spec.shape,
  };
}
