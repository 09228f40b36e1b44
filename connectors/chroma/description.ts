// What Chroma says of a collection, and what that means.
import type { ColumnSpec, IndexType, Metric, RecordLayout, SearchCapabilities } from 'vecferry/connector';
import { indexSpecOf, parseLayout } from 'vecferry/connector';

export const LAYOUT_KEY = 'vecferry:columns';
/** In a schema's metadata, the collection's own. In its embedding's, the embedding function. */
export const NATIVE_KEY = 'vecferry.chroma';
/** The collection that holds the jobs' marks. The names of staged ones start with it. */
export const OWN_NAME = 'vecferry-state';

export interface Described {
  readonly id: string;
  readonly name: string;
  readonly dimension: number | null;
  /** Each value as JSON text. */
  readonly metadata: ReadonlyMap<string, string>;
  readonly configuration_json: Partial<
    Record<'hnsw' | 'spann' | 'embedding_function', Record<string, string | number> | null>
  >;
}

export function layoutOf({ name, metadata }: Described): RecordLayout | undefined {
  const text = metadata.get(LAYOUT_KEY);
  return text ? parseLayout(String(JSON.parse(text)), `the metadata "${LAYOUT_KEY}" of ${name}`) : undefined;
}

const DEFAULTS: Record<string, unknown> = { ef_search: 100, sync_threshold: 1000, resize_factor: 1.2 };

const HNSW: IndexType = {
  name: 'HNSW',
  on: ['dense'],
  params: {
    max_neighbors: { range: [2, 10_000], as: 'm' },
    ef_construction: { range: [1, 100_000], as: 'ef_construction' },
    ef_search: { range: [1, 100_000] },
    sync_threshold: { range: [2, 2 ** 31] },
    resize_factor: {},
  },
};

export const CAPABILITIES: SearchCapabilities = {
  store: 'chroma',
  label: 'Chroma',
  metrics: { dense: ['COSINE', 'IP', 'L2'] },
  // Chroma indexes all metadata without being asked.
  indexTypes: [HNSW, { name: 'INVERTED', on: ['json'] }],
  needsIndex: true,
  analyzers: [],
};

export function searchOf({
  configuration_json: { hnsw, spann },
}: Described): ColumnSpec & { metric: Metric } {
  const { space, ...rest } = hnsw ?? { space: spann?.space };
  const chosen = Object.entries(rest).filter(([name, value]) => value !== DEFAULTS[name]);
  const params = Object.fromEntries(chosen.map(([name, value]) => [name, String(value)]));
  const metric = CAPABILITIES.metrics.dense?.find((one) => one.toLowerCase() === space) ?? 'L2';
  return { metric, indexes: [indexSpecOf({ store: 'chroma', type: 'HNSW', params }, HNSW)] };
}
