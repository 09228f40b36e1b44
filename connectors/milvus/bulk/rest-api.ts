// REST v2's import jobs, as Milvus has them from 2.4, and as Zilliz Cloud has them.
import { failed, invalid, resolveS3, TransientError, z } from 'vecferry/connector';
import { authToken, DEFAULT_DATABASE } from '../address.js';
import type { Method } from '../rpc/messages.js';
import { unless, unlessDenied, unlessUnimplemented } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { type FileLocation, HOUR_MS, type ImportApi, NO_SUCH_TASK, type ServerTask } from './api.js';
import { post, type RestCall, type RestEndpoint } from './http.js';
import type { BulkOptions } from './options.js';

const JOBS = '/v2/vectordb/jobs/import/';
const ZILLIZ_API = 'https://api.cloud.zilliz.com';
const PAGE_SIZE = 100;
const STATUSES: Partial<Record<string, ServerTask['status']>> = { Completed: 'done', Failed: 'failed' };

const jobId = z.union([z.string().min(1), z.number(), z.bigint()]).transform(String);
const someText = z.string().nullish();
const someNumber = z.number().nullish();
const jobSpec = z.object({
  jobId: jobId.optional(),
  collectionName: someText,
  state: z.string(),
  progress: someNumber,
  importedRows: someNumber,
  totalRows: someNumber,
  reason: someText,
  fileName: someText,
  details: z.array(z.object({ fileName: someText, reason: someText })).nullish(),
});
const listSpec = z.object({ records: z.array(jobSpec).nullish() });

type Job = z.output<typeof jobSpec>;

function readTask(job: Job): ServerTask {
  const parts = [job, ...(job.details ?? [])];
  return {
    id: job.jobId,
    status: STATUSES[job.state] ?? 'running',
    percent: job.progress ?? 0,
    // Milvus 2.4 stops counting `importedRows` once it has compacted the job's segments.
    rows: job.totalRows ?? job.importedRows ?? undefined,
    reason: parts.find(({ reason }) => reason)?.reason ?? '',
    files: parts.flatMap(({ fileName }) => fileName || []),
  };
}

/** `clusterId` is set for Zilliz Cloud, whose listing has pages, and the jobs of all collections. */
function restApi(
  { collection, database, context }: Connection,
  endpoint: RestEndpoint,
  clusterId?: string,
): ImportApi {
  const isZilliz = clusterId !== undefined;
  const about = { clusterId, ...(database !== DEFAULT_DATABASE && { dbName: database }) };
  const olderDescribe = isZilliz ? 'getProgress' : 'get_progress';
  async function call<Reply>(
    method: Method,
    name: string,
    spec: z.ZodType<Reply>,
    request: Partial<RestCall>,
  ): Promise<Reply> {
    const body = { ...about, ...request.body };
    const { data } = spec.safeParse(await post(endpoint, { ...request, method, path: JOBS + name, body }));
    if (data === undefined) {
      const message = `${endpoint.url} gave an answer to ${name} that vecferry cannot read`;
      throw name === 'create' ? new TransientError(message, true) : failed(message, 'check the URL');
    }
    return data;
  }
  async function listAll(): Promise<ServerTask[]> {
    const jobs = new Map<unknown, Job>();
    for (let page = 1, isFull = true; isFull; page++) {
      const body = isZilliz ? { pageSize: PAGE_SIZE, currentPage: page } : { collectionName: collection };
      const { records } = await context.retry(() => call('ListImportTasks', 'list', listSpec, { body }));
      const before = jobs.size;
      records?.forEach((job) => jobs.set(job.jobId ?? job, job));
      isFull = isZilliz && records?.length === PAGE_SIZE && jobs.size > before;
    }
    const isOwn = (job: Job): boolean => !isZilliz || (job.collectionName ?? collection) === collection;
    return [...jobs.values()].filter(isOwn).map(readTask);
  }
  const ask = (name: string, id: string): Promise<Job> =>
    context.retry(() => call('GetImportState', name, jobSpec, { body: { jobId: id } }));
  let hasDescribe = true;
  async function describe(id: string): Promise<ServerTask> {
    const job = hasDescribe ? await ask('describe', id).catch(unlessUnimplemented) : undefined;
    hasDescribe = job !== undefined;
    return { ...readTask(job ?? (await ask(olderDescribe, id))), id };
  }
  return {
    taskRetentionMs: 3 * HOUR_MS,
    longestPollMs: isZilliz ? 3000 : 1000,
    async start(file, partitionName): Promise<string> {
      const named = isZilliz ? await nameForZilliz(file) : { body: { files: [[file.path]] } };
      const body = { collectionName: collection, partitionName, ...named.body };
      return (await call('Import', 'create', z.object({ jobId }), { ...named, body })).jobId;
    },
    describe: (id) => describe(id).catch(unless(NO_SUCH_TASK, undefined)),
    // A Milvus user may import without the right to list. From Zilliz Cloud, a refusal means a wrong key or cluster.
    list: () => (isZilliz ? listAll() : listAll().catch(unlessDenied(undefined))),
  };
}

/** Undefined when the server does not answer as one that has this API, and the job names no URL for it. */
export async function milvusRestApi(
  connection: Connection,
  url: string | undefined,
): Promise<ImportApi | undefined> {
  const { access, database, collection, context } = connection;
  const { hostPort, tls, timeoutMs } = access;
  const token = authToken(access.credentials);
  const endpoint = { token, database, tls, timeoutMs, signal: context.signal };
  if (url !== undefined) {
    return restApi(connection, { ...endpoint, url });
  }
  const own = { ...endpoint, url: `http${tls ? 's' : ''}://${hostPort}` };
  const body = { dbName: database, collectionName: collection };
  const probe = { method: 'ListImportTasks', path: `${JOBS}list`, body } as const;
  return post({ ...own, timeoutMs: Math.min(timeoutMs, 5000) }, probe).then(
    () => restApi(connection, own),
    () => undefined,
  );
}

async function nameForZilliz({
  bucket,
  path,
  s3,
}: FileLocation): Promise<Pick<RestCall, 'body' | 'secrets'>> {
  if (bucket === undefined) {
    throw invalid(`Zilliz Cloud cannot read ${path} from this disk`, 'set target.staging to a prefix on S3');
  }
  const { endpoint, isPathStyle, credentials } = await resolveS3(s3 ?? {});
  const { accessKeyId, secretAccessKey, sessionToken } = await credentials();
  const host = endpoint === undefined ? 's3.amazonaws.com' : new URL(endpoint).hostname;
  const scheme = host.endsWith('.amazonaws.com') ? 's3' : host === 'storage.googleapis.com' && 'gs';
  const root = isPathStyle ? `${endpoint}/${bucket}` : endpoint?.replace('://', `://${bucket}.`);
  const url = scheme
    ? `${scheme}://${bucket}/${path}`
    : `${root}/${path.split('/').map(encodeURIComponent).join('/')}`;
  return {
    body: { objectUrls: [[url]], accessKey: accessKeyId, secretKey: secretAccessKey, token: sessionToken },
    secrets: [accessKeyId, secretAccessKey, sessionToken],
  };
}

export function zillizApi(connection: Connection, zilliz: NonNullable<BulkOptions['zilliz']>): ImportApi {
  const endpoint = {
    url: zilliz.endpoint ?? ZILLIZ_API,
    token: zilliz.api_key || authToken(connection.access.credentials),
    timeoutMs: connection.access.timeoutMs,
    signal: connection.context.signal,
  };
  return restApi(connection, endpoint, zilliz.cluster_id);
}
