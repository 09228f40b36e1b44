// The options of the targets that write files for Milvus to import: mjson, and Parquet with `layout: milvus`.
import { flag, scalar, type z } from 'vecferry/connector';
import { targetOptions } from '../options.js';

/** In a Parquet footer: the Milvus types of the columns whose form does not show them. */
export const FORMS_KEY = 'vecferry.milvus_types';

export const importFileShape = {
  types: targetOptions.shape.types.describe('For files that Milvus imports: the Milvus type of a column.'),
  nulls: targetOptions.shape.nulls.describe(
    'For files that Milvus imports: the value where a column is null.',
  ),
  dynamic: flag()
    .optional()
    .describe(
      'For files that Milvus imports: write `$meta`, `{}` if need be. Default: if the source has it.',
    ),
  milvus_version: scalar('a version such as 2.3.5', (text) => /^v?(\d+\.\d+(\.\d+)?)$/.exec(text)?.[1])
    .optional()
    .describe('For files that Milvus imports: the version whose types and limits hold. Default: the newest.'),
};

export type ImportFileOptions = z.output<z.ZodObject<typeof importFileShape>>;
