// Checks `engine:`, which is a name or a mapping.
import type { EngineSettings } from '../core/contracts/relation.js';
import { choice, group, integer, mapping, place, secret, size, text } from '../core/options.js';
import { s3Options } from '../storage/s3-options.js';
import { isMapping, type Layer, layerOf, layersUnder, type Mapping } from './layer.js';
import type { Problems } from './problems.js';
import { validate } from './validate.js';

export const memoryLimit = size('128MB', '100000GB').optional();

export const engineOptions = group({
  kind: choice(['duckdb', 'spark'])
    .prefault('duckdb' as never)
    .describe('Default: duckdb.'),
  staging: place()
    .optional()
    .describe(
      "Takes a query's inputs, results and spilled data. Spark's executors must reach it too. Default: `TMPDIR`.",
    ),
  memory_limit: memoryLimit.describe(
    "DuckDB: it spills to disk past this. Default: half of the machine's memory.",
  ),
  threads: integer(1, 1024)
    .optional()
    .describe('DuckDB. Default: one for each core, and for each 256MB of `memory_limit`.'),
  master: text().optional().describe("Spark: such as `spark://host:7077` or `yarn`. Default: Spark's own."),
  conf: mapping('a mapping of Spark properties to values', secret())
    .optional()
    .describe('Spark: as `--conf` gives them.'),
  s3: s3Options.describe(
    'Spark: how vecferry reaches `staging` on S3. Spark takes its own keys from `conf`.',
  ),
});

const SPARKS_OWN = ['master', 'conf', 's3'] as const;

/** `--set engine.conf.spark.executor.memory=2g` arrives as nested mappings. */
function flatten(value: Mapping, prefix = ''): [string, unknown][] {
  return Object.entries(value).flatMap(([key, item]) =>
    isMapping(item) ? flatten(item, `${prefix}${key}.`) : [[prefix + key, item]],
  );
}

function longForm(layer: Layer): Layer {
  const { value } = layer;
  if (!isMapping(value)) {
    return { ...layer, value: { kind: value }, place: (_, part) => layer.place([], part) };
  }
  return isMapping(value.conf)
    ? { ...layer, value: { ...value, conf: Object.fromEntries(flatten(value.conf)) } }
    : layer;
}

/** `layers` are the whole job's, and `shortLimit` is the `memory_limit` at its top. */
export function checkEngine(
  layers: readonly Layer[],
  shortLimit: number | undefined,
  problems: Problems,
): EngineSettings | undefined {
  const given = layersUnder(layers, 'engine').map(longForm);
  const checked = validate(engineOptions, given, { prefix: ['engine'] }, problems);
  if (!checked) {
    return undefined;
  }
  const { kind, staging, s3, threads, master, conf = {} } = checked;
  const refuse = (name: string, fault: string): void =>
    problems.add(layerOf(given, [name]).place([name], 'key'), `engine.${name} ${fault}`);
  // An engine ignores the other's options, so that `--set engine=duckdb` runs a cluster's job on a laptop.
  const isKindGiven = given.some(({ value }) => (value as Mapping).kind !== undefined);
  for (const name of isKindGiven ? [] : SPARKS_OWN.filter((one) => checked[one] !== undefined)) {
    refuse(name, 'is for Spark; add kind: spark');
  }
  if (kind === 'duckdb' && /^s3a?:/i.test(staging ?? '')) {
    refuse('staging', 'must be a folder for DuckDB, which does not reach S3');
  }
  const memory = checked.memory_limit ?? shortLimit;
  return { kind, isNamed: given.length > 0, staging, s3, memoryLimit: memory, threads, master, conf };
}
