// Which import API a job uses, and what rules it out before anything is written.
import { invalid } from 'vecferry/connector';
import type { Connection } from '../server/connection.js';
import type { ImportApi } from './api.js';
import { grpcApi } from './grpc-api.js';
import type { BulkOptions } from './options.js';
import { milvusRestApi, zillizApi } from './rest-api.js';

export const STAGING_HINT =
  "set target.staging to a prefix in Milvus's own bucket, such as s3://a-bucket/staging/";

export function checkCanImport({ server }: Connection, { zilliz, format, staging }: BulkOptions): void {
  if (server.importFormats.length === 0) {
    throw invalid(`${server.name} has no bulk import`, 'use vecferry sync, without via: bulk');
  }
  if (format && !server.importFormats.includes(format)) {
    throw invalid(`${server.name} cannot import ${format}`, 'set target.format: mjson');
  }
  if (server.isZilliz && !zilliz) {
    throw invalid(
      'Zilliz Cloud imports through an API of its own',
      'set target.zilliz: {cluster_id: …, api_key: …}',
    );
  }
  if (zilliz && staging !== undefined && !/^s3a?:/i.test(staging)) {
    throw invalid('Zilliz Cloud cannot read a folder on this disk', 'set target.staging to a prefix on S3');
  }
}

export async function chooseApi(connection: Connection, options: BulkOptions): Promise<ImportApi> {
  if (options.zilliz) {
    return zillizApi(connection, options.zilliz);
  }
  const mayHaveRest = options.rest_url !== undefined || connection.server.importsByRest;
  return (mayHaveRest && (await milvusRestApi(connection, options.rest_url))) || grpcApi(connection);
}
