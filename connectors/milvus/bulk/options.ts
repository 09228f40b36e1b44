import type { z } from 'vecferry/connector';
import { choice, group, httpUrl, integer, place, s3Options, secret, size, text } from 'vecferry/connector';

export const bulkShape = {
  via: choice(['insert', 'bulk'])
    .optional()
    .describe('`bulk` writes files to `staging`, and has Milvus import them. Default: `insert`.'),
  staging: place()
    .optional()
    .describe(
      "For imports: a prefix in Milvus's own bucket, or a folder that a Milvus with local storage sees.",
    ),
  format: choice(['parquet', 'mjson'])
    .optional()
    .describe('Of the files that go to `staging`. Default: `parquet`; `mjson` before Milvus 2.3.4.'),
  file_size: size('1KB', '10GB')
    .prefault('256MB' as never)
    .describe('The size at which a file in `staging` is ended, and its import begun. Default: 256MB.'),
  max_tasks: integer(1, 256).default(4).describe('Import tasks in flight at once. Default: 4.'),
  rest_url: httpUrl('https://milvus:8080')
    .optional()
    .describe("The server's REST API, where that has a port of its own, as it has with TLS."),
  zilliz: group({
    cluster_id: text().describe('As the console shows it, such as `in01-0123456789abcde`.'),
    api_key: secret().optional().describe("Default: the location's token."),
    endpoint: httpUrl('https://api.cloud.zilliz.com.cn')
      .optional()
      .describe('Default: `https://api.cloud.zilliz.com`.'),
  })
    .optional()
    .describe("Imports through Zilliz Cloud's API, which is given the credentials of the files' bucket."),
  s3: s3Options,
};

export type BulkOptions = z.output<z.ZodObject<typeof bulkShape>>;
