// The built-in connectors and steps. Each is loaded only when a job names it.
import type { Connector } from '../core/contracts/connector.js';
import type { StepKind } from '../core/contracts/step.js';

export interface ConnectorEntry {
  readonly name: string;
  /** Prefixes that choose this connector: `scheme:`. */
  readonly schemes: readonly string[];
  /** Endings that choose it for a bare path. */
  readonly extensions: readonly string[];
  readonly example: string;
  load(): Promise<{ connector: Connector }>;
}

/** The only place outside `connectors/` that knows a connector by name. */
export const CONNECTORS: readonly ConnectorEntry[] = [
  {
    name: 'Lance',
    schemes: ['lance'],
    extensions: ['.lance'],
    example: 'items.lance',
    load: () => import('../../connectors/lance/index.js'),
  },
  {
    name: 'Milvus',
    schemes: ['milvus', 'milvus+https', 'milvus-lite'],
    extensions: [],
    example: 'milvus://localhost:19530/items',
    load: () => import('../../connectors/milvus/index.js'),
  },
  {
    name: 'Milvus binlogs',
    schemes: ['milvus-binlog'],
    extensions: [],
    example: 'milvus-binlog:backup/',
    load: () => import('../../connectors/milvus-binlog/index.js'),
  },
  {
    name: 'Chroma',
    schemes: ['chroma', 'chroma+https'],
    extensions: [],
    example: 'chroma://localhost:8000/items',
    load: () => import('../../connectors/chroma/index.js'),
  },
  {
    name: 'MySQL',
    schemes: ['mysql', 'mariadb'],
    extensions: [],
    example: 'mysql://user@localhost/shop/items',
    load: () => import('../../connectors/mysql/index.js'),
  },
  {
    name: 'Parquet',
    schemes: ['parquet'],
    extensions: ['.parquet', '.parq', '.pq'],
    example: 'parquet:folder/',
    load: () => import('../../connectors/parquet/index.js'),
  },
  {
    name: 'CSV',
    schemes: ['csv', 'tsv'],
    extensions: ['.csv', '.tsv', '.csv.gz', '.tsv.gz'],
    example: 'items.csv',
    load: () => import('../../connectors/csv/index.js'),
  },
  {
    name: 'JSON',
    schemes: ['json', 'jsonl', 'ndjson'],
    extensions: ['.json', '.jsonl', '.ndjson', '.json.gz', '.jsonl.gz', '.ndjson.gz'],
    example: 's3://bucket/items.jsonl',
    load: () => import('../../connectors/json/index.js'),
  },
  {
    name: 'mjson',
    schemes: ['mjson'],
    extensions: ['.mjson'],
    example: 'mjson:folder/',
    load: () => import('../../connectors/mjson/index.js'),
  },
  {
    name: 'Images',
    schemes: ['images'],
    extensions: [],
    example: 'images:photos/',
    load: () => import('../../connectors/images/index.js'),
  },
  {
    name: 'Training set',
    schemes: ['training'],
    extensions: [],
    example: 'training:sft/',
    load: () => import('../../connectors/training/index.js'),
  },
];

/** By the name that `steps:` knows it by. */
export const STEPS: ReadonlyMap<string, () => Promise<StepKind>> = new Map<string, () => Promise<StepKind>>([
  ['select', async () => (await import('../steps/reshape.js')).select],
  ['drop', async () => (await import('../steps/reshape.js')).drop],
  ['rename', async () => (await import('../steps/reshape.js')).rename],
  ['filter', async () => (await import('../steps/expressions.js')).filter],
  ['derive', async () => (await import('../steps/expressions.js')).derive],
  ['chunk', async () => (await import('../steps/chunk/index.js')).chunk],
  ['join', async () => (await import('../steps/join/index.js')).join],
  ['hash', async () => (await import('../steps/hash.js')).hash],
  ['dedupe', async () => (await import('../steps/whole-table.js')).dedupe],
  ['row_id', async () => (await import('../steps/whole-table.js')).rowId],
  ['sql', async () => (await import('../steps/whole-table.js')).sql],
  ['fetch', async () => (await import('../steps/fetch/index.js')).fetchStep],
  ['image_info', async () => (await import('../steps/image/index.js')).imageInfo],
  ['image_resize', async () => (await import('../steps/image/index.js')).imageResize],
  ['embed_text', async () => (await import('../steps/embed/index.js')).embedText],
  ['embed_image', async () => (await import('../steps/embed/index.js')).embedImage],
  ['pca', async () => (await import('../steps/pca/index.js')).pca],
  ['normalize', async () => (await import('../steps/normalize.js')).normalize],
]);

/** One letter before a colon is a Windows drive, not a scheme. */
export function schemeOf(uri: string): string | undefined {
  return /^([a-z][a-z\d+-]+):/i.exec(uri)?.[1].toLowerCase();
}

export function findConnector(
  uri: string,
  entries: readonly ConnectorEntry[] = CONNECTORS,
): ConnectorEntry | undefined {
  const scheme = schemeOf(uri) ?? '';
  const path = uri.replace(/[\\/]+$/, '').toLowerCase();
  return (
    entries.find((entry) => entry.schemes.includes(scheme)) ??
    entries.find((entry) => entry.extensions.some((extension) => path.endsWith(extension)))
  );
}
