import * as z from '../../src/core/zod.js';
import { choice, group, integer, mapping, names, text } from '../../src/core/options.js';
import { s3Options } from '../../src/storage/s3-options.js';

export const sourceOptions = group({
  columns: names()
    .optional()
    .describe('The columns to read. Default: all.')
    .meta({ example: '[id, title, vector]' }),
  where: text()
    .optional()
    .describe("A filter in Lance's SQL, run by Lance.")
    .meta({ example: '"price > 0"' }),
  version: text()
    .optional()
    .describe('A version number or a tag. Default: the latest when the run starts.')
    .meta({ example: '1' }),
  s3: s3Options,
});

const INDEX_TYPES = ['IVF_PQ', 'IVF_FLAT', 'IVF_RQ', 'IVF_HNSW_SQ', 'IVF_HNSW_PQ'] as const;
const METRICS = ['COSINE', 'L2', 'IP', 'HAMMING'] as const;

const indexShape = {
  type: choice(INDEX_TYPES).optional().describe('The index type. Default: IVF_PQ; IVF_FLAT for uint8.'),
  params: group({
    num_partitions: integer(1, 1 << 24)
      .optional()
      .describe('IVF partitions.'),
    num_sub_vectors: integer(1, 1 << 16)
      .optional()
      .describe('For PQ; it must divide the dimension.'),
    m: integer(4, 2048).optional().describe('For HNSW: the neighbours of a node.'),
    ef_construction: integer(4, 1 << 16)
      .optional()
      .describe('For HNSW: the candidates weighed while building.'),
  })
    .optional()
    .describe("Build parameters. Default: LanceDB's."),
};

export const targetOptions = group({
  types: mapping('a mapping of columns to types', text())
    .optional()
    .describe('For a new or replaced table: overrides the type that a column gets.')
    .meta({ example: '{vector: "float32[768]"}' }),
  index: z
    .preprocess((input) => (typeof input === 'string' ? { type: input } : input), group(indexShape))
    .meta({ expected: 'an index type, or a mapping', members: indexShape })
    .optional()
    .describe('Indexes the vector columns that it suits, and keeps the index current. Default: no index.')
    .meta({ example: 'IVF_PQ' }),
  metric: choice(METRICS)
    .optional()
    .describe('The metric of that index; it asks for one too. Default: COSINE; HAMMING for uint8.')
    .meta({ example: 'COSINE' }),
  indexes: mapping(
    'a mapping of vector columns to {type, metric, params}',
    group({ ...indexShape, metric: choice(METRICS).optional() }),
  )
    .optional()
    .describe('Indexes these columns, and overrides `index` and `metric` for them.'),
  file_format: choice(['2.0', '2.1', '2.2'])
    .optional()
    .describe("For a new or replaced table: Lance's file format, for older readers. Default: 2.2."),
  s3: s3Options,
});

export type SourceOptions = z.output<typeof sourceOptions>;
export type TargetOptions = z.output<typeof targetOptions>;
export type IndexType = (typeof INDEX_TYPES)[number];
export type Metric = (typeof METRICS)[number];
