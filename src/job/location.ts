// Resolves `source:` or `target:` to a connector, an address and checked options.
import type { Address, Connector, Role } from '../core/contracts/connector.js';
import type { RunContext } from '../core/contracts/context.js';
import type { End } from '../core/contracts/job.js';
import { asVecferryError, invalid, VecferryError } from '../core/errors.js';
import { group, type OptionShape, type OptionSpec } from '../core/options.js';
import { expandHome } from '../core/system/home.js';
import { didYouMean } from '../core/text/suggest.js';
import { isMapping, type Layer, layerOf, mergeLayers } from './layer.js';
import { hasStar, withMember } from './members.js';
import type { Problems } from './problems.js';
import { type ConnectorEntry, findConnector } from './registry.js';
import { unknownLocation } from './unknown-location.js';
import { type Section, validate } from './validate.js';
import { expandVariables } from './variables.js';

/** Takes the place of a `*` while a location is checked. Every store allows this name. */
const PLACEHOLDER_NAME = 'vecferry_member';

/** Loads the named locations. Called only when a job uses a name. */
export type Datasets = () => Promise<ReadonlyMap<string, Layer>>;

/** What the locations of a job can refer to. */
export interface Scope {
  readonly datasets: Datasets;
  readonly connectors: readonly ConnectorEntry[];
  /** If set, this connector is used whatever the URI's scheme. A dataset's name is still resolved first. */
  readonly forcedConnector?: ConnectorEntry | undefined;
}

export interface Location {
  readonly connectorName: string;
  readonly connector: Connector;
  /** Undefined when the URI could not be parsed; its options can still be checked. */
  readonly address: Address | undefined;
  /** The address with a name in place of its `*`. */
  member(name: string): Address;
  readonly place: string | undefined;
  /** The options beside `uri`. */
  readonly layers: readonly Layer[];
  /** The dataset that the location names, as it was written. */
  readonly dataset: Layer | undefined;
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

function withoutUri(layer: Layer): Layer {
  return { ...layer, value: { ...(layer.value as object), uri: undefined } };
}

/** With `forGroup`, the location is the target of a group, and its `*` stands for each member's name. */
export async function findLocation(
  name: string,
  given: readonly Layer[],
  { datasets, connectors, forcedConnector }: Scope,
  problems: Problems,
  forGroup = false,
): Promise<Location | undefined> {
  const prepare = (layer: Layer): Layer => asMapping(expandVariables(layer, problems), name, problems);
  const layers = given.map(prepare);
  const merged = mergeLayers(layers);
  let uri = merged.uri;
  let uriLayer = layerOf(layers, ['uri']);
  const named =
    typeof uri === 'string' && !findConnector(uri, connectors) ? await datasets() : new Map<string, Layer>();
  const dataset = named.get(uri as string);
  if (dataset) {
    uriLayer = prepare(dataset);
    uri = mergeLayers([uriLayer]).uri;
    layers.unshift(uriLayer);
  }
  const place = uriLayer.place(['uri'], 'value');
  if (typeof uri !== 'string' || uri.trim() === '') {
    const typo = Object.keys(mergeLayers([uriLayer])).find((key) => didYouMean(key, ['uri']));
    const advice = typo && typo !== 'uri' ? `; did you mean "uri" for "${typo}"?` : '';
    problems.add(place, `${name} needs a uri${advice}`);
    return undefined;
  }
  const entry = forcedConnector ?? findConnector(uri.trim(), connectors);
  if (!entry) {
    problems.add(place, `${name} ${unknownLocation(uri, [...named.keys()], connectors, uriLayer.folder)}`);
    return undefined;
  }
  const { connector } = await entry.load();
  const written = expandHome(uri.trim());
  const member = (part: string): Address => {
    try {
      return connector.locate(withMember(written, part, forGroup), uriLayer.folder);
    } catch (error) {
      const { message, hint } = asVecferryError(error);
      const rest = 'rename it, or give the others jobs of their own';
      throw part === PLACEHOLDER_NAME
        ? error
        : invalid(`the ${name} cannot be named "${part}": ${message}`, hint ? `${rest}; ${hint}` : rest);
    }
  };
  let address: Address | undefined;
  try {
    if (forGroup && !hasStar(written)) {
      throw invalid(
        'the source has a *, so the target needs one too',
        "each of the source's names goes in its place, as in out/*.parquet",
      );
    }
    address = forGroup
      ? { display: member(PLACEHOLDER_NAME).display.replace(PLACEHOLDER_NAME, '*') }
      : connector.locate(written, uriLayer.folder);
    if (address.isGroup && name === 'target') {
      throw invalid('a * stands for the names that a * in the source matches', 'name one collection');
    }
  } catch (error) {
    if (!(error instanceof VecferryError)) {
      throw error;
    }
    const prefix = name === 'location' ? '' : `${name}: `;
    problems.add(place, `${prefix}${error.message}${error.hint ? `; ${error.hint}` : ''}`);
  }
  const options = layers.map(withoutUri);
  return { connectorName: entry.name, connector, address, member, place, dataset, layers: options };
}

interface CheckedRole<Opened, Shared> {
  readonly end: End<Opened>;
  readonly shared: Shared;
  readonly shape: OptionShape;
  member(name: string): End<Opened>;
  /** Set for a group. */
  readonly members: ((context: RunContext) => Promise<string[]>) | undefined;
}

/** Checks a location's options for one role. `shared` are options that the engine takes from beside them. */
export function checkRole<Opened, Shared>(
  location: Location,
  role: Role<Address, unknown, Opened>,
  shared: OptionSpec<Shared>,
  section: Section,
  problems: Problems,
): CheckedRole<Opened, Shared> | undefined {
  const spec = group({ ...role.options.shape, ...shared.shape });
  const options = validate(spec, location.layers, section, problems);
  const { address } = location;
  for (const [name, fault] of (options && role.conflicts?.(options)) ?? []) {
    const place = layerOf(location.layers, [name]).place([name], 'value');
    problems.add(place, `${[...section.prefix, name].join('.')} ${fault}`);
  }
  if (!options || !address) {
    return undefined;
  }
  const endAt = (at: Address): End<Opened> => ({
    display: at.display,
    open: (context) => role.open(at, options, context),
  });
  return {
    end: endAt(address),
    member: (name) => endAt(location.member(name)),
    members: address.isGroup
      ? async (context) => (await role.members?.(address, options, context)) ?? []
      : undefined,
    shared: options as Shared,
    shape: spec.shape,
  };
}
