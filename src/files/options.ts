// The options that every file connector takes, to be spread into its own.
import type * as z from '../core/zod.js';
import { flag, group, names, size, text } from '../core/options.js';
import { s3Options } from '../storage/s3-options.js';

export const fileSourceOptions = group({
  columns: names()
    .optional()
    .describe('The columns to read. Default: all.')
    .meta({ example: '[id, title, vector]' }),
  file_column: text().optional().describe("Adds a column of this name with each row's file name."),
  folder_column: text()
    .optional()
    .describe('Adds a column of this name with the name of the folder that holds that file.'),
  hive_partitions: flag()
    .prefault(true)
    .describe('Reads folders named `column=value` as columns. Default: true.'),
  s3: s3Options,
});

export const fileTargetOptions = group({
  partition_by: names()
    .optional()
    .describe('For a folder: writes Hive partitions, `column=value/`, by these columns.')
    .meta({ example: '[year]' }),
  file_size: size('1KB', '100GB')
    .prefault('512MB' as never)
    .describe('For a folder: the size at which a file is ended and the next begun. Default: 512MB.'),
  s3: s3Options,
});

export type FileSourceOptions = z.output<typeof fileSourceOptions>;
export type FileTargetOptions = z.output<typeof fileTargetOptions>;
