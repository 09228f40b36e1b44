// The JSON Schema of a job file, from the specs that check one. It knows keys, words and ranges, and leaves the
// rest to `vecferry check`, so that an editor never marks a job that runs.
import {
  CONNECTORS,
  engineOptions,
  factsOf,
  jobOptions,
  paceOptions,
  s3Options,
  STEPS,
} from '../dist/scripts/internals.js';

const ref = (name) => ({ $ref: `#/definitions/${name}` });
const SCALAR = { type: ['string', 'number', 'boolean', 'null'] };
const TEXT = { type: 'string' };

const escaped = (text) => text.replace(/[.+]/g, '\\$&');
const oneOf = (texts) => `(${texts.map(escaped).join('|')})`;
/** Patterns take no flags. */
const inAnyCase = (pattern) =>
  pattern.replace(/[a-z]/gi, (one) => `[${one.toLowerCase()}${one.toUpperCase()}]`);
const spelled = (words) => ({ type: 'string', pattern: `^${inAnyCase(oneOf(words))}$` });
const orUnset = (...forms) => ({ anyOf: [...forms, ref('unset')] });

function mappingOf(shape) {
  const properties = Object.entries(shape).map(([name, option]) => [name, described(option)]);
  return { type: 'object', properties: Object.fromEntries(properties), additionalProperties: false };
}

function formsOf(option) {
  const { words, range, isFlag, isScalar, isLocation, isGroup, members, values } = factsOf(option);
  if (words) {
    const numbers = words.map(Number).filter(Number.isFinite);
    return orUnset({ enum: [...words, ...numbers] }, spelled(words));
  }
  if (range) {
    return orUnset(
      { type: 'integer', minimum: range[0], maximum: range[1] },
      { ...TEXT, pattern: '^[\\d_]+$' },
    );
  }
  if (isFlag) {
    return ref('flag');
  }
  if (members) {
    const mapping = members === factsOf(s3Options).members ? ref('s3') : mappingOf(members);
    // One that is no plain group has a short form too, as `index: HNSW` is.
    return isGroup ? orUnset(mapping) : { anyOf: [mapping, SCALAR] };
  }
  if (values) {
    return { additionalProperties: factsOf(values).members ? formsOf(values) : true };
  }
  return isLocation ? ref('source') : isScalar ? SCALAR : {};
}

function described(option, forms = formsOf(option)) {
  const { description, expected } = factsOf(option);
  const text = [description, expected && `Takes ${expected}.`].filter(Boolean).join(' ');
  // In draft 7, whatever stands beside a `$ref` is ignored.
  const own = forms.$ref ? { allOf: [forms] } : forms;
  return { description: text.replace(/\[([^\]]+)\]\([^)]+\)/g, '$1'), ...own };
}

/** A location whose kind does not show, such as a dataset's name or a plug-in's, may have any options. */
async function locationOf(...sides) {
  const cases = [];
  for (const { schemes, extensions, load } of CONNECTORS) {
    const { connector } = await load();
    const shapes = sides.filter((side) => side in connector).map((side) => ref(`${schemes[0]}-${side}`));
    const byEnding = extensions.length > 0 ? `|^(s3a?:)?[^:]*${oneOf(extensions)}/?$` : '';
    const uri = { ...TEXT, pattern: `^${oneOf(schemes)}:${byEnding}` };
    if (shapes.length > 0) {
      cases.push({ if: { type: 'object', required: ['uri'], properties: { uri } }, then: { anyOf: shapes } });
    }
  }
  const examples = CONNECTORS.map(({ example }) => example);
  return {
    type: ['string', 'object', 'null'],
    examples,
    properties: { uri: { ...TEXT, examples } },
    allOf: cases,
  };
}

async function connectorDefinitions() {
  const definitions = {};
  for (const { schemes, load } of CONNECTORS) {
    const { connector } = await load();
    for (const side of ['source', 'target'].filter((role) => role in connector)) {
      const mapping = mappingOf({
        ...connector[side].options.shape,
        ...(side === 'target' && paceOptions.shape),
      });
      definitions[`${schemes[0]}-${side}`] = { ...mapping, properties: { uri: TEXT, ...mapping.properties } };
    }
  }
  return definitions;
}

async function stepDefinition() {
  const properties = {};
  for (const [name, load] of STEPS) {
    properties[name] = described((await load()).options);
  }
  properties.module = {
    description: 'Runs your own code. Takes a path, or a mapping with `path` and its options.',
    type: ['string', 'object'],
  };
  return { type: ['object', 'string'], maxProperties: 1, properties };
}

export async function jobSchema() {
  const job = mappingOf(jobOptions.shape);
  const engine = mappingOf(engineOptions.shape);
  const later = {
    source: ref('source'),
    target: ref('target'),
    datasets: { type: ['object', 'null'], additionalProperties: ref('dataset') },
    plugins: { type: ['array', 'string', 'null'], items: TEXT },
    steps: { type: ['array', 'null'], items: ref('step') },
    engine: { anyOf: [engine, engine.properties.kind] },
  };
  for (const [name, forms] of Object.entries(later)) {
    job.properties[name] = described(jobOptions.shape[name], forms);
  }
  const knownStep = { propertyNames: { enum: [...STEPS.keys(), 'module'] } };
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'A vecferry job',
    ...job,
    if: { required: ['plugins'] },
    else: { properties: { steps: { items: knownStep } } },
    definitions: {
      unset: {
        type: ['null', 'string'],
        pattern: '\\$\\{',
        description: 'Left empty, or with a ${VARIABLE}.',
      },
      flag: orUnset({ type: 'boolean' }, spelled(['true', 'false', 'yes', 'no'])),
      s3: mappingOf(factsOf(s3Options).members),
      source: await locationOf('source'),
      target: await locationOf('target'),
      dataset: await locationOf('source', 'target'),
      step: await stepDefinition(),
      ...(await connectorDefinitions()),
    },
  };
}
