// Chroma's own server, on loopback and with its telemetry off.
import { join } from 'node:path';
import { pythonEnvironment } from '../../scripts/python.js';
import { HOST, startProcess } from './process.js';

export function startChroma() {
  return startProcess((folder, port) => ({
    command: join(pythonEnvironment('chroma'), 'chroma'),
    args: ['run', '--path', join(folder, 'data'), '--host', HOST, '--port', String(port)],
    env: { ANONYMIZED_TELEMETRY: 'False' },
  }));
}
