// Real Milvus servers for the tests and the benchmark. Each start gives `{ port, stop }`.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CACHE } from '../../scripts/cache.js';
import { pythonEnvironment } from '../../scripts/python.js';
import { HOST, isListening, startProcess } from './process.js';

const ROLES = ['rootCoord', 'proxy', 'queryCoord', 'queryNode', 'indexNode', 'dataCoord', 'dataNode'];
const ETCD_PORT = 2379;

function hasDocker() {
  const { status } = spawnSync('docker', ['info'], { stdio: 'ignore', timeout: 10_000 });
  return status === 0 && process.env.VECFERRY_TEST_SERVERS !== 'process';
}

async function startContainer(config, files) {
  const { GenericContainer, Wait } = await import('testcontainers');
  const settings = { 'etcd.use.embed': true, 'common.storageType': 'local', ...config };
  const variables = Object.entries(settings).map(([key, value]) => [
    key.replaceAll('.', '_').toUpperCase(),
    String(value),
  ]);
  const container = await new GenericContainer('milvusdb/milvus:v2.3.5')
    .withCommand(['milvus', 'run', 'standalone'])
    .withEnvironment({ DEPLOY_MODE: 'STANDALONE', ...Object.fromEntries(variables) })
    .withCopyFilesToContainer(files.map((path) => ({ source: path, target: path })))
    .withExposedPorts(19530, 9091)
    .withWaitStrategy(Wait.forHttp('/healthz', 9091))
    .withStartupTimeout(180_000)
    .start();
  return { port: container.getMappedPort(19530), stop: () => container.stop() };
}

async function startStandalone(config) {
  // Its etcd ports are fixed, so only one runs at a time. The last may still be on its way out.
  for (let tries = 0; await isListening(ETCD_PORT); tries++) {
    if (tries === 50) {
      throw new Error(`port ${ETCD_PORT} is taken, and Milvus 2.3.5 needs it; stop the other Milvus or etcd`);
    }
    await sleep(200);
  }
  const bin = pythonEnvironment('milvus');
  const settings = { ...Object.fromEntries(ROLES.map((role) => [`${role}.ip`, HOST])), ...config };
  return startProcess((folder, port) => {
    // The launcher unpacks the server into `bin`; a shared folder makes that happen once.
    mkdirSync(join(CACHE, 'milvus-bin'), { recursive: true });
    symlinkSync(join(CACHE, 'milvus-bin'), join(folder, 'bin'));
    const extra = Object.entries(settings).flatMap(([key, value]) => ['--extra-config', `${key}=${value}`]);
    return {
      command: join(bin, 'milvus-server'),
      args: ['--data', folder, '--proxy-port', String(port), ...extra],
      env: { PYTHONUNBUFFERED: '1' },
      isReady: (output) => output.includes('Ctrl+C to exit'),
    };
  });
}

/** Milvus 2.3.5. `config` holds keys of milvus.yaml, and `files` the paths that it names. */
export function startMilvus(config = {}, files = []) {
  return hasDocker() ? startContainer(config, files) : startStandalone(config);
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
