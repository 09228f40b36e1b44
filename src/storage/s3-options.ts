import type * as z from '../core/zod.js';
import { choice, group, scalar, secret, size, text } from '../core/options.js';

const endpoint = scalar('a URL such as http://localhost:9000, with no credentials', (url) =>
  /^https?:\/\/[^@?#\s]+$/i.test(url) && URL.canParse(url) ? url.replace(/\/+$/, '') : undefined,
);

/** The `s3:` block of a location. */
export const s3Options = group({
  endpoint: endpoint.optional().describe('For a store other than AWS. Default: `AWS_ENDPOINT_URL`.'),
  region: text().optional().describe("Default: `AWS_REGION`, else the profile's, else us-east-1."),
  addressing: choice(['path', 'virtual'])
    .optional()
    .describe(
      'Where the bucket stands in a URL. Default: `virtual` on AWS, OSS, TOS, COS and OBS; `path` elsewhere.',
    ),
  profile: text().optional().describe('A profile of the AWS configuration files.'),
  access_key_id: secret().optional().describe("Default: the AWS SDK's own search for credentials."),
  secret_access_key: secret().optional().describe('Goes with `access_key_id`.'),
  session_token: secret().optional().describe('For temporary credentials.'),
  sse: choice(['AES256', 'aws:kms', 'aws:kms:dsse'])
    .optional()
    .describe("Server-side encryption of what is written. Default: the bucket's."),
  sse_kms_key_id: text().optional().describe('The key for `aws:kms`.'),
  sse_customer_key: secret().optional().describe('A 256-bit key in base64, to write and read with SSE-C.'),
  part_size: size('5MiB', '1GiB')
    .optional()
    .describe('The first parts of a multipart upload. Default: 8MiB.'),
})
  .optional()
  .describe('For a location on S3: its endpoint, credentials and encryption.');

export type S3Options = NonNullable<z.output<typeof s3Options>>;
