import { choice, flag, group, integer, names, scalar, size } from '../../src/core/options.js';
import type * as z from '../../src/core/zod.js';
import { maxPixels, onBadImage } from '../../src/formats/image/options.js';
import { s3Options } from '../../src/storage/s3-options.js';
import { parseTemplate, type Template } from './template.js';

export const FORMATS = ['alpaca', 'sharegpt', 'openai', 'llava', 'webdataset', 'huggingface'] as const;
export const ENCODINGS = ['file', 'base64', 'hex'] as const;
export const SPLITS = ['train', 'validation'] as const;
export const DETAILS = ['low', 'high', 'auto'] as const;

export type FormatName = (typeof FORMATS)[number];
export type Encoding = (typeof ENCODINGS)[number];
export type Split = (typeof SPLITS)[number];

function template(): z.ZodType<Template> {
  return scalar('a template in quotes, such as "{text}", with {{ and }} for braces', parseTemplate);
}

const share = scalar('a share below 1, such as 0.1 or 10%', (text) => {
  const [, digits, percent] = /^(\d*\.?\d+) ?(%)?$/.exec(text) ?? [];
  const value = Number(digits) / (percent ? 100 : 1);
  return value < 1 ? value : undefined;
});

export const targetOptions = group({
  format: choice(FORMATS).describe('Required.').meta({ example: 'sharegpt' }),
  prompt: template()
    .describe("The user's text, with `{column}` for each value. Required.")
    .meta({ example: '"{text}"' }),
  response: template()
    .optional()
    .describe('The answer, in the same form. Default: empty.')
    .meta({ example: '"{answer}"' }),
  images: names(0)
    .prefault([])
    .describe("The columns of images' bytes, in order. Default: none.")
    .meta({ example: '[image1, image2]' }),
  image_encoding: choice(ENCODINGS)
    .optional()
    .describe('For alpaca and sharegpt: how a row holds its images. Default: `file`.'),
  on_bad_image: onBadImage,
  decode_images: flag()
    .prefault(false)
    .describe('Decodes every JPEG to check it, and not only those that look damaged. Default: false.'),
  max_pixels: maxPixels,
  validation: share
    .prefault(0)
    .describe('The share of rows that go to the validation split, chosen by key. Default: none.')
    .meta({ example: '5%' }),
  shuffle: flag()
    .optional()
    .describe(
      "Orders the rows by their keys and `seed`. Default: only if `seed` is set; else the source's order.",
    ),
  seed: integer(0).optional().describe('For `shuffle`. Default: 0.').meta({ example: '1' }),
  shard_rows: integer(1)
    .optional()
    .describe('The most rows in a file. Default: no limit; 50,000 for openai.'),
  shard_size: size('1KB', '100GB')
    .optional()
    .describe('The most bytes in a file. Default: 1GB for webdataset, 500MB for huggingface, else no limit.'),
  name: scalar('a name of letters, digits, _ and -', (text) => /^[\w-]+$/.exec(text)?.[0])
    .optional()
    .describe("The set's name in `dataset_info.json` and on its page. Default: `vecferry`."),
  detail: choice(DETAILS)
    .optional()
    .describe('For openai: the `detail` of each image. Default: none is written.'),
  s3: s3Options,
});

export const sourceOptions = group({
  split: choice([...SPLITS, 'all'])
    .prefault('train' as never)
    .describe('Which rows to read. Default: `train`.'),
  columns: names().optional().describe('The columns to read. Default: all.'),
  s3: s3Options,
});

export type SourceOptions = z.output<typeof sourceOptions>;
export type TargetOptions = z.output<typeof targetOptions>;
