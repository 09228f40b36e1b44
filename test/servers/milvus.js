// Real Milvus servers for the tests and the benchmark. Each start gives `{ port, restart, stop }`.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE } from '../../scripts/cache.js';
import { pythonEnvironment } from '../../scripts/python.js';
import { freePort, HOST, isListening, startProcess } from './process.js';
import { BUCKET, startS3 } from './s3.js';

const ROLES = ['rootCoord', 'proxy', 'queryCoord', 'queryNode', 'indexNode', 'dataCoord', 'dataNode'];

/**
 * Milvus does most things on the next tick of a timer, and tests would spend their time waiting for those. Shorter
 * timers change no outcome, but each tick costs CPU. The benchmark keeps the defaults.
 */
const QUICK = {
  // A query that must see the last write.
  'proxy.timeTickInterval': 100,
  // Load and release.
  'queryCoord.checkChannelInterval': 200,
  'queryCoord.checkSegmentInterval': 200,
  'queryCoord.distPullInterval': 200,
  // The refresh after an import. Under a second, a load ends on the first of Milvus's fixed ticks, not the second.
  'queryCoord.updateNextTargetInterval': 0.4,
  // Flush and index.
  'dataCoord.segment.assignmentExpiration': 500,
  'dataNode.timetick.interval': 100,
  'indexCoord.scheduler.interval': 100,
  // A restart waits until the dead server's sessions have run out.
  'common.session.ttl': 10,
  // Every channel carries every tick.
  'rootCoord.dmlChannelNum': 4,
  'log.level': 'error',
};

function hasDocker() {
  const { status } = spawnSync('docker', ['info'], { stdio: 'ignore', timeout: 10_000 });
  return status === 0 && process.env.VECFERRY_TEST_SERVERS !== 'process';
}

/** Milvus takes any key of milvus.yaml from its environment. */
function variablesFor(settings) {
  const variables = Object.entries(settings).map(([key, value]) => [
    key.replaceAll('.', '_').toUpperCase(),
    String(value),
  ]);
  return { DEPLOY_MODE: 'STANDALONE', ...Object.fromEntries(variables) };
}

async function startContainer(config, files) {
  const { GenericContainer, Wait } = await import('testcontainers');
  const settings = { 'etcd.use.embed': true, 'common.storageType': 'local', ...config };
  const port = await freePort();
  const container = await new GenericContainer('milvusdb/milvus:v2.3.5')
    .withCommand(['milvus', 'run', 'standalone'])
    .withEnvironment(variablesFor(settings))
    .withCopyFilesToContainer(files.map((path) => ({ source: path, target: path })))
    .withExposedPorts({ container: 19530, host: port }, 9091)
    .withWaitStrategy(Wait.forHttp('/healthz', 9091))
    .withStartupTimeout(180_000)
    .start();
  return { port, restart: () => container.restart({ timeout: 0 }), stop: () => container.stop() };
}

/** Has the wheel's launcher unpack the server and write its default settings into a folder, and start nothing. */
const LAY_OUT = `
import fcntl, sys, milvus
milvus.MilvusServerConfig(data_dir=sys.argv[1]).resolve()
with open(sys.argv[2], "w") as lock:
    fcntl.flock(lock, fcntl.LOCK_EX)
    milvus._initialize_data_files(sys.argv[1])
`;

/** The embedded etcd takes its ports only from a file of its own. */
function writeEtcdSettings(folder, clientPort, peerPort) {
  const [client, peer] = [clientPort, peerPort].map((port) => `http://${HOST}:${port}`);
  const settings = {
    name: 'default',
    'listen-client-urls': client,
    'advertise-client-urls': client,
    'listen-peer-urls': peer,
    'initial-advertise-peer-urls': peer,
    'initial-cluster': `default=${peer}`,
  };
  const path = join(folder, 'etcd.json');
  writeFileSync(path, JSON.stringify(settings));
  return { 'etcd.config.path': path, 'etcd.endpoints': `${HOST}:${clientPort}` };
}

function isHealthy(port) {
  return fetch(`http://${HOST}:${port}/healthz`, { signal: AbortSignal.timeout(5000) }).then(
    async (response) => (await response.text()) === 'OK',
    () => false,
  );
}

/** Runs the server without its launcher, which would pick other ports for a restart and drop most settings. */
function startStandalone(config) {
  const python = join(pythonEnvironment('milvus'), 'python');
  return startProcess(async (folder, port) => {
    // A shared folder lets the server be unpacked once.
    const bin = join(CACHE, 'milvus-bin');
    mkdirSync(bin, { recursive: true });
    symlinkSync(bin, join(folder, 'bin'));
    execFileSync(python, ['-c', LAY_OUT, folder, join(bin, 'lock')]);
    const [healthPort, clientPort, peerPort, ...inner] = await Promise.all(
      Array.from({ length: 3 + ROLES.length }, freePort),
    );
    const addresses = ROLES.flatMap((role, index) => [
      [`${role}.ip`, HOST],
      [role === 'proxy' ? 'proxy.internalPort' : `${role}.port`, inner[index]],
    ]);
    const settings = {
      ...Object.fromEntries(addresses),
      ...writeEtcdSettings(folder, clientPort, peerPort),
      'proxy.port': port,
      ...config,
    };
    return {
      command: join(folder, 'bin', 'milvus'),
      args: ['run', 'standalone'],
      env: {
        ...variablesFor(settings),
        METRICS_PORT: String(healthPort),
        MILVUS_RUN_DIR: join(folder, 'run'),
        LD_LIBRARY_PATH: bin,
        DYLD_LIBRARY_PATH: bin,
      },
      isReady: async () => (await isHealthy(healthPort)) && isListening(port),
    };
  });
}

/** Milvus 2.3.5. `config` holds keys of milvus.yaml, and `files` the paths that it names. */
export function startMilvus(config = {}, files = []) {
  const settings = { ...(process.env.VITEST && QUICK), ...config };
  return hasDocker() ? startContainer(settings, files) : startStandalone(settings);
}

/** Milvus 2.3.5 with its objects under `files/` in the bucket of `givenS3`, or of its own S3. It gives that as `s3`. */
export async function startMilvusOnS3(config = {}, givenS3 = undefined) {
  const s3 = givenS3 ?? (await startS3());
  const stopS3 = async () => givenS3 || s3.stop();
  const storage = {
    'common.storageType': 'minio',
    'minio.address': HOST,
    'minio.port': s3.port,
    'minio.bucketName': BUCKET,
    'minio.rootPath': 'files',
    'minio.accessKeyID': s3.options.access_key_id,
    'minio.secretAccessKey': s3.options.secret_access_key,
  };
  // A container could not reach that server on loopback.
  const milvus = await startStandalone({ ...(process.env.VITEST && QUICK), ...storage, ...config }).catch(
    (error) => stopS3().then(() => Promise.reject(error)),
  );
  return { ...milvus, s3, stop: () => milvus.stop().finally(stopS3) };
}

/** Milvus Lite 3: nullable fields, defaults, sparse vectors, several vector fields, BM25. */
export function startLite3() {
  const command = join(pythonEnvironment('milvus-lite'), 'milvus-lite');
  return startProcess((folder, port) => ({
    command,
    args: ['server', '--data-dir', join(folder, 'data'), '--host', HOST, '--port', String(port)],
  }));
}

/** Milvus Lite 2.5: float16, bfloat16, binary and sparse vectors, on Milvus's own segment core. */
export function startLite2() {
  const python = join(pythonEnvironment('milvus-lite-2'), 'python');
  const packages = execFileSync(python, ['-c', 'import site; print(site.getsitepackages()[0])'], {
    encoding: 'utf8',
  });
  const lib = join(packages.trim(), 'milvus_lite', 'lib');
  return startProcess((folder, port) => ({
    command: join(lib, 'milvus'),
    args: [join(folder, 'lite.db'), `${HOST}:${port}`, 'ERROR'],
    env: { LD_LIBRARY_PATH: lib, DYLD_LIBRARY_PATH: lib },
  }));
}
