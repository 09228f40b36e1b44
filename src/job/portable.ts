// Packs a job's steps and source for its workers: as they were written, with variables unfilled and secrets left out.
import type { Executor, PortableJob, RawSettings } from '../core/contracts/job.js';
import { factsOf, type OptionFacts, type OptionShape } from '../core/options.js';
import { s3Options } from '../storage/s3-options.js';
import { isMapping, type KeyPath, type Layer, layersUnder } from './layer.js';
import type { Location } from './location.js';
import { Problems } from './problems.js';
import { type CheckedStep, itemsOf } from './steps.js';

const BARE_VARIABLE = /\$\{\w+(:-)?\}/g;
const ANY_VARIABLE = /\$\{\w+(?::-([^}]*))?\}/g;
/** A password or a token before the host, or a value in the query. */
const SECRET_IN_URL = /^[a-z][\w+.-]*:\/\/([^:]*:.+@|[^:/@]+@|[^?]*\?.*=[^&])/is;

/** Called for each secret that is written in the job itself. The secret is left out. */
type OnSecret = (layer: Layer, path: KeyPath) => void;

function packText(text: string, { isSecret }: OptionFacts, layer: Layer): string | undefined {
  const { expandsVariables } = layer;
  const literal = expandsVariables ? text.replace(BARE_VARIABLE, '').replace(ANY_VARIABLE, '$1') : text;
  if (!(isSecret ? literal !== '' : SECRET_IN_URL.test(literal))) {
    return expandsVariables ? text : text.replaceAll('${', () => '$${');
  }
  // A flag or a program may have taken the secret from the environment. The worker then gets the variable's name.
  const variable = Object.keys(process.env).find((name) => !expandsVariables && process.env[name] === text);
  return variable && `\${${variable}}`;
}

function packLayer(layer: Layer, facts: OptionFacts, onSecret: OnSecret): RawSettings {
  const walk = (value: unknown, own: OptionFacts, path: KeyPath): unknown => {
    if (Array.isArray(value)) {
      return value.map((item, index) => walk(item, own, [...path, index]));
    }
    if (isMapping(value)) {
      const entries = Object.entries(value).map(([key, item]) => {
        const inner = own.members && Object.hasOwn(own.members, key) ? own.members[key] : own.values;
        const itsFacts = inner ? factsOf(inner) : {};
        const kept = walk(item, itsFacts, [...path, key]);
        const isLeftOut = kept === undefined && item !== undefined;
        return { key, kept, isSecret: itsFacts.isSecret, isLeftOut };
      });
      // If one secret is left out, so are those beside it: half of a key pair would keep the worker from using its
      // own.
      const lacksOne = entries.some(({ isSecret, isLeftOut }) => isSecret && isLeftOut);
      return Object.fromEntries(
        entries.map(({ key, kept, isSecret }) => [key, isSecret && lacksOne ? undefined : kept]),
      );
    }
    const isText = typeof value === 'string' || typeof value === 'bigint';
    if (!isText && !(own.isSecret && (value ?? undefined) !== undefined)) {
      return value;
    }
    return packText(String(value), own, layer) ?? onSecret(layer, path);
  };
  return { value: walk(layer.value, facts, []), folder: layer.folder };
}

/** Drops a secret in silence. The worker then uses the credentials in its own environment. */
const leaveOut = (): undefined => undefined;

function readsOtherData({ members = {} }: OptionFacts): boolean {
  return Object.values(members)
    .map(factsOf)
    .some(({ isLocation, values }) => isLocation ?? (values && factsOf(values).isLocation));
}

/** `layers` are the whole job's, with their variables unfilled. */
export function packJob(
  layers: readonly Layer[],
  source: { readonly location: Location; readonly shape: OptionShape },
  steps: readonly CheckedStep[],
): Omit<Executor, 'queue'> {
  const problems = new Problems();
  const plugins = layersUnder(layers, 'plugins');
  const isModule = (entry: unknown): boolean => typeof entry === 'string';
  const areModules = plugins.every(({ value }) => [value].flat().every(isModule));
  const refuse: OnSecret = (layer, path) =>
    problems.add(
      layer.place(path, 'value'),
      `${path.join('.')} holds a secret, and none is sent to workers; write it as \${NAME}, and set NAME for each worker`,
    );
  const items = itemsOf(layers, problems);
  const ofSource = (layer: Layer): RawSettings => packLayer(layer, { members: source.shape }, leaveOut);
  const { dataset } = source.location;
  const job: PortableJob = {
    plugins: plugins.map((layer) =>
      packLayer({ ...layer, value: [layer.value].flat().filter(isModule) }, {}, leaveOut),
    ),
    steps: steps.map(({ name, options, isPlugin }, index) =>
      readsOtherData(factsOf(options)) || (isPlugin && !areModules)
        ? null
        : items[index].map((layer) => packLayer(layer, { members: { [name]: options } }, refuse)),
    ),
    source: { dataset: dataset && ofSource(dataset), layers: layersUnder(layers, 'source').map(ofSource) },
  };
  problems.throwIfAny();
  const stateS3 = layersUnder(layers, 'state_s3').map((layer) =>
    packLayer(layer, factsOf(s3Options), leaveOut),
  );
  return { job, stateS3 };
}
