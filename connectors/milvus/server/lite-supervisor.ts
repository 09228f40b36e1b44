// A small process between vecferry and an embedded Milvus Lite. It stops the server when its standard input
// closes, which happens however vecferry ends, so no server is left behind holding the data folder's lock.
import { spawn } from 'node:child_process';

const KILL_AFTER_MS = 60_000;

const [command, ...args] = process.argv.slice(2);
const server = spawn(command, args, { stdio: ['ignore', 'ignore', 'inherit'] });

server.on('error', (error: NodeJS.ErrnoException) => {
  process.stderr.write(`${error.message}\n`);
  process.exit(['ENOENT', 'EACCES'].includes(error.code ?? '') ? 127 : 1);
});
server.on('exit', (code) => process.exit(code ?? 1));

process.stdin.resume().on('close', () => {
  server.kill('SIGINT');
  setTimeout(() => server.kill('SIGKILL'), KILL_AFTER_MS);
});
