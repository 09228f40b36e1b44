// Runs `milvus-lite` on a loopback port for the length of one command.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, realpathSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { failed, invalid, packageFile, type RunContext, type VecferryError } from 'vecferry/connector';

const HOST = '127.0.0.1';
const START_LIMIT_MS = 120_000;
const INSTALL_HINT =
  'run: pip install "milvus-lite>=3.2.2" pymilvus, or set VECFERRY_MILVUS_LITE to the command\'s path';

export interface EmbeddedServer {
  readonly hostPort: string;
  readonly folder: string;
  stop(): Promise<void>;
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, HOST);
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

async function isListening(port: number): Promise<boolean> {
  const socket = connect(port, HOST);
  const connected = await once(socket, 'connect').then(Boolean, () => false);
  socket.destroy();
  return connected;
}

function startError(folder: string, exitCode: number | null, log: string): VecferryError {
  const reason = log.trim().split('\n').at(-1) ?? '';
  if (exitCode === 127) {
    return invalid(
      'a milvus-lite: location needs the milvus-lite command, which was not found',
      INSTALL_HINT,
    );
  }
  if (/lock/i.test(reason)) {
    return failed(`${folder} is in use by another Milvus Lite`, 'close the program that has it open');
  }
  const isSetUp = !/ModuleNotFound|invalid choice/.test(log);
  return failed(`Milvus Lite did not start on ${folder}: ${reason}`, isSetUp ? undefined : INSTALL_HINT);
}

async function spawnLite(dataFolder: string, { readOnly, signal }: RunContext): Promise<EmbeddedServer> {
  // The server creates its folder, which a command that only reads must not cause.
  const tempFolder =
    readOnly && !existsSync(dataFolder) ? await mkdtemp(join(tmpdir(), 'vecferry-')) : undefined;
  const port = await freePort();
  const program = process.env.VECFERRY_MILVUS_LITE ?? 'milvus-lite';
  const args = ['server', '--data-dir', tempFolder ?? dataFolder, '--host', HOST, '--port', String(port)];
  const supervisorPath = packageFile('dist/connectors/milvus/server/lite-supervisor.js');
  // Detached, so that Ctrl-C reaches only vecferry, which then stops the server in order.
  const supervisor = spawn(process.execPath, [supervisorPath, program, ...args], {
    stdio: ['pipe', 'ignore', 'pipe'],
    detached: true,
    windowsHide: true,
  });
  const closed = once(supervisor, 'close');
  let log = '';
  supervisor.stderr.setEncoding('utf8').on('data', (text: string) => (log = (log + text).slice(-4000)));

  const stop = async (): Promise<void> => {
    supervisor.stdin.destroy();
    await closed;
    if (tempFolder) {
      await rm(tempFolder, { recursive: true, force: true });
    }
  };
  const deadline = performance.now() + START_LIMIT_MS;
  while (!(await isListening(port))) {
    if (supervisor.exitCode !== null || signal.aborted || performance.now() > deadline) {
      await stop();
      throw startError(dataFolder, supervisor.exitCode, log);
    }
    await sleep(50);
  }
  return { hostPort: `${HOST}:${port}`, folder: dataFolder, stop };
}

/** A folder takes one server, so the two ends of a job share it. */
const running = new Map<string, { readonly server: Promise<EmbeddedServer>; users: number }>();

export async function startLite(dataFolder: string, context: RunContext): Promise<EmbeddedServer> {
  if (!existsSync(dataFolder)) {
    return spawnLite(dataFolder, context);
  }
  const folder = realpathSync(dataFolder);
  const shared = running.get(folder) ?? { server: spawnLite(folder, context), users: 0 };
  running.set(folder, shared);
  shared.users++;
  const leave = (): boolean => --shared.users === 0 && running.delete(folder);
  const server = await shared.server.catch((error: unknown) => {
    leave();
    throw error;
  });
  let stopped: Promise<void> | undefined;
  return { ...server, stop: () => (stopped ??= leave() ? server.stop() : Promise.resolve()) };
}
