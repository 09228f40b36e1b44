// SeaweedFS, a real S3 server, on loopback.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { condaProgram } from '../../scripts/conda.js';
import { freePort, HOST, startProcess } from './process.js';

export const BUCKET = 'lake';
/** The server takes `BUCKET.DOMAIN` as a virtual host. */
export const DOMAIN = 's3.localhost';
const SERVICES = ['master', 'volume', 'filer'];

/** Gives `{ port, stop, endpoint, options, env }`: `options` is an `s3:` block, and `env` the same as variables. */
export async function startS3({ key = 'test-key', secret = 'test-secret-0123' } = {}) {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  // For the benchmark too, and all that either starts: no S3 client is to ask the cloud's metadata address.
  process.env.AWS_EC2_METADATA_DISABLED = 'true';
  const ports = [];
  for (const name of [
    ...SERVICES.flatMap((service) => [`${service}.port`, `${service}.port.grpc`]),
    's3.port.grpc',
  ]) {
    ports.push(`-${name}=${await freePort()}`);
  }
  const credentials = { accessKeyId: key, secretAccessKey: secret };
  const server = await startProcess((folder, port) => {
    const identity = {
      name: 'test',
      credentials: [{ accessKey: key, secretKey: secret }],
      actions: ['Admin'],
    };
    writeFileSync(join(folder, 'identities.json'), JSON.stringify({ identities: [identity] }));
    const settings = { endpoint: `http://${HOST}:${port}`, region: 'us-east-1', forcePathStyle: true };
    const client = new S3Client({ ...settings, credentials, maxAttempts: 1 });
    const isReady = async () => {
      await client.send(new CreateBucketCommand({ Bucket: BUCKET })).catch(() => {});
      return client
        .send(new PutObjectCommand({ Bucket: BUCKET, Key: '_ready', Body: 'x' }))
        .then(Boolean, () => false);
    };
    return {
      command: condaProgram('seaweedfs'),
      args: [
        ...[
          'server',
          `-dir=${folder}`,
          `-ip=${HOST}`,
          `-ip.bind=${HOST}`,
          '-master.telemetry=false',
          ...ports,
        ],
        ...[
          '-volume.max=100',
          '-master.volumeSizeLimitMB=1024',
          '-volume.minFreeSpace=0',
          '-s3',
          `-s3.port=${port}`,
        ],
        ...['-s3.config=identities.json', `-s3.domainName=${DOMAIN}`, '-s3.port.iceberg=0'],
      ],
      // Without a key of its own, SeaweedFS cannot encrypt.
      env: { WEED_S3_SSE_KEY: 'test-encryption-key' },
      isReady,
    };
  });
  const endpoint = `http://${HOST}:${server.port}`;
  return {
    ...server,
    endpoint,
    options: { endpoint, access_key_id: key, secret_access_key: secret },
    env: { AWS_ENDPOINT_URL: endpoint, AWS_ACCESS_KEY_ID: key, AWS_SECRET_ACCESS_KEY: secret },
  };
}

/** A second endpoint, which does not take the first one's credentials. */
export function startOtherS3() {
  return startS3({ key: 'other-key', secret: 'other-secret-4567' });
}
