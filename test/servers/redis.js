// A Redis of the tests' own, on loopback. It keeps nothing on disk, so `restart()` loses all that it held.
import { condaProgram } from '../../scripts/conda.js';
import { HOST, startProcess } from './process.js';

export async function startRedis({ password = 'queue-p@ss/0123' } = {}) {
  const server = await startProcess((_folder, port) => ({
    command: condaProgram('redis'),
    args: ['--bind', HOST, '--port', String(port), '--save', '', '--requirepass', password],
  }));
  return { ...server, password, url: `redis://:${password}@${HOST}:${server.port}` };
}
