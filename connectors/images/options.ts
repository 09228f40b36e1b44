import { choice, group, integer, names, tuning } from '../../src/core/options.js';
import type * as z from '../../src/core/zod.js';
import { s3Options } from '../../src/storage/s3-options.js';

export const sourceOptions = group({
  columns: names()
    .optional()
    .describe('Which of `image_id`, `path` and `image_data` to give. Default: all.')
    .meta({ example: '[image_id, image_data]' }),
  id: choice(['stem', 'path'])
    .prefault('stem' as never)
    .describe(
      "What `image_id` is: the file's name without its extension (default), or its path from the folder.",
    ),
  concurrency: tuning(integer(1, 256).prefault(16)).describe('Files on their way at once. Default: 16.'),
  s3: s3Options,
});

export type SourceOptions = z.output<typeof sourceOptions>;
