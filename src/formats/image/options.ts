// The options of all that reads images. This module does not load sharp.
import { choice, integer, tuning } from '../../core/options.js';

export const MAX_PIXELS = 100_000_000;
/** libvips holds dozens of rows at once, so a thin strip takes gigabytes with few pixels. */
export const MAX_SIDE = 200_000;
export const FITS = ['cover', 'contain', 'fill', 'inside'] as const;

export const maxPixels = tuning(integer(1).prefault(MAX_PIXELS)).describe(
  'A larger image is a bad one. Default: 100000000.',
);

export const onBadImage = choice(['reject', 'drop'])
  .prefault('reject' as never)
  .describe('`reject` (default) makes its row a bad row, and `drop` keeps the row without it.');
