import { choice, duration, flag, group, integer, size, text, tuning } from '../../core/options.js';
import * as z from '../../core/zod.js';
import { s3Options } from '../../storage/s3-options.js';

const ALLOWED = 'true, false or a list of hosts';

export const fetchOptions = group({
  input: text().describe('A column of paths, or of `s3://`, `http://` or `https://` URLs.'),
  output: text().optional().describe('The column for the bytes. Default: `input`, which they replace.'),
  base: text()
    .optional()
    .describe(
      "The folder or `s3://` prefix that paths start at, and may not leave. Default: the job's folder.",
    ),
  max_size: size('1B', '256MB')
    .prefault('32MB' as never)
    .describe('A larger file is an error. Default: 32MB.'),
  timeout: tuning(duration().prefault('30s' as never)).describe(
    'How long an HTTP URL may take, with its redirects and its body. Default: 30s.',
  ),
  concurrency: tuning(integer(1, 256).prefault(16)).describe('Files on their way at once. Default: 16.'),
  allow_private: z
    .union([flag(), z.array(text())], { error: `must be ${ALLOWED}` })
    .meta({ expected: ALLOWED })
    .prefault(false)
    .describe(
      'Lets URLs lead to addresses that are not public: all of them, or those hosts. Default: false.',
    ),
  on_error: choice(['reject', 'drop'])
    .prefault('reject' as never)
    .describe('For a file that cannot be had: `reject` (default) makes a bad row, and `drop` gives a null.'),
  s3: tuning(s3Options).describe('For files on S3: the endpoint and credentials, as in `s3`.'),
}).describe('Reads the file that each path or URL names.');

export type FetchOptions = z.output<typeof fetchOptions>;
