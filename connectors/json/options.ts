import { group, text } from '../../src/core/options.js';
import type * as z from '../../src/core/zod.js';
import { fileSourceOptions, fileTargetOptions } from '../../src/files/options.js';
import { textSourceShape, textTargetShape } from '../../src/formats/text/options.js';
import type { FileAddress } from '../../src/storage/address.js';

export interface JsonAddress extends FileAddress {
  /** The location says `jsonl` or `ndjson`, before the path or at its end. */
  readonly isLines: boolean;
}

export const sourceOptions = group({
  ...fileSourceOptions.shape,
  ...textSourceShape,
  rows: text()
    .optional()
    .describe(
      'The member that holds the array of rows, such as `data` or `hits.hits`. With `.`, the object is a row.',
    ),
});

export const targetOptions = group({ ...fileTargetOptions.shape, ...textTargetShape });

export type SourceOptions = z.output<typeof sourceOptions>;
export type TargetOptions = z.output<typeof targetOptions>;
