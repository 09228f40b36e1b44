import { group, integer, scalar, text, tuning } from '../../core/options.js';
import type * as z from '../../core/zod.js';
import { s3Options } from '../../storage/s3-options.js';

const dims = scalar('a number of dimensions, or a share of the variance such as 0.95 or 95%', (value) => {
  const [, whole, share, percent] = /^(?:(\d+)|(0?\.\d+)|(\d\d?(?:\.\d+)?) ?%)$/.exec(value) ?? [];
  return Number(whole ?? share ?? Number(percent) / 100) || undefined;
});

export const pcaOptions = group({
  input: text().describe('The vector column.'),
  output: text().optional().describe('Default: `input`.'),
  dims: dims.optional().describe('How many to keep. Required, unless `model_file` exists.'),
  fit_rows: integer(2).optional().describe('Fits on a random sample of this many rows. Default: all.'),
  model_file: tuning(text().meta({ expected: 'a path, or s3://bucket/path' }).optional()).describe(
    'The model, which is fitted and saved there if it is absent. Default: inside the state folder.',
  ),
  s3: tuning(s3Options).describe('For a `model_file` on S3: its endpoint and credentials, as in `s3`.'),
})
  .refine((given) => (given.dims ?? given.model_file) !== undefined, {
    error: 'needs dims, or a model_file',
    when: ({ issues }) => issues.length === 0,
  })
  .refine((given) => (given.fit_rows ?? Infinity) > (given.dims ?? 0), {
    path: ['fit_rows'],
    error: 'has to be more than dims',
  })
  .describe('Projects vectors onto their principal components.');

export type PcaOptions = z.output<typeof pcaOptions>;
