import type * as z from 'zod';
import { group, names, text } from '../../src/core/options.js';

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
});

export type SourceOptions = z.output<typeof sourceOptions>;
