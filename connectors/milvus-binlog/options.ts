import { group, text, type z } from 'vecferry/connector';
import { sourceOptions as milvusOptions } from '../milvus/options.js';

const { columns, partitions, stored_types, s3 } = milvusOptions.shape;

export const sourceOptions = group({
  collection: text()
    .optional()
    .describe('The collection to read from a backup. Default: its only one.')
    .meta({ example: 'products' }),
  database: text().optional().describe("That collection's database, where the name alone does not tell."),
  columns,
  partitions,
  stored_types,
  where: text().optional().describe('Refused, since files cannot be queried. Use a `filter` step.'),
  s3,
});

export type SourceOptions = z.output<typeof sourceOptions>;
