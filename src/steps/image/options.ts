import { choice, group, integer, text } from '../../core/options.js';
import type * as z from '../../core/zod.js';
import { FITS, maxPixels, onBadImage } from '../../formats/image/options.js';

const input = text().describe("The column of images' bytes.");
const side = integer(1, 16_383).optional();

export const infoOptions = group({
  input,
  prefix: text().optional().describe('Goes before the three names, as `image1_` does in `image1_width`.'),
  on_bad_image: onBadImage,
}).describe('Adds `format`, `width` and `height`, from the bytes.');

export const resizeOptions = group({
  input,
  output: text().optional().describe('The column for the results. Default: `input`, which they replace.'),
  width: side.describe('In pixels. With only one of the two sides, the other keeps the proportions.'),
  height: side.describe('In pixels.'),
  fit: choice(FITS)
    .prefault('cover' as never)
    .describe(
      '`cover` (default) crops, `contain` pads with black, `fill` stretches, and `inside` only shrinks.',
    ),
  format: choice(['jpeg', 'png', 'webp'])
    .optional()
    .describe("Default: the image's own if it is one of these, else png."),
  quality: integer(1, 100).prefault(90).describe('For jpeg and webp. Default: 90.'),
  max_pixels: maxPixels,
  on_bad_image: onBadImage,
}).describe('Turns each image upright, resizes it and encodes it again.');

export type InfoOptions = z.output<typeof infoOptions>;
export type ResizeOptions = z.output<typeof resizeOptions>;
