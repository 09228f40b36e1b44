import { choice, group, mapping, names, s3Options, searchShape, text, type z } from 'vecferry/connector';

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

export const targetOptions = group({
  types: mapping('a mapping of columns to types', text())
    .optional()
    .describe('For a new or replaced table: overrides the type that a column gets.')
    .meta({ example: '{vector: "float32[768]"}' }),
  ...searchShape,
  file_format: choice(['2.0', '2.1', '2.2'])
    .optional()
    .describe("For a new or replaced table: Lance's file format, for older readers. Default: 2.2."),
  s3: s3Options,
});

export type SourceOptions = z.output<typeof sourceOptions>;
export type TargetOptions = z.output<typeof targetOptions>;
