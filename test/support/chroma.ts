import { startChroma } from '../servers/chroma.js';
import { chromaPython } from './oracle.js';
import { useServer } from './server.js';

/** As `useServer`, with Chroma's locations and its client. */
export function useChroma(startServer = startChroma) {
  const server = useServer(startServer);
  return Object.assign(server, {
    at: (path: string, port = server.port) => `chroma://127.0.0.1:${port}/${path}`,
    python: (code: string, args = {}) => {
      const indent = /^ */.exec(code.replace(/^\n+/, ''))![0];
      return chromaPython(`${indent}client = chroma_client(port)\n${code}`, { ...args, port: server.port });
    },
  });
}
