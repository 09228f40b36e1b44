// The servers that all files of a run share. Vitest's main process starts each when a file first asks for it.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { HOST } from './process.js';

/** By the name of the function that would start one for a single file. */
const STARTERS = {
  startMilvus: async () => (await import('./milvus.js')).startMilvus(),
  startMilvusOnS3: async () => (await import('./milvus.js')).startMilvusOnS3({}, await started('startS3')),
  startLite3: async () => (await import('./milvus.js')).startLite3(),
  startLite2: async () => (await import('./milvus.js')).startLite2(),
  startChroma: async () => (await import('./chroma.js')).startChroma(),
  startS3: async () => (await import('./s3.js')).startS3(),
  startOtherS3: async () => (await import('./s3.js')).startOtherS3(),
  startMysql: async (version) => (await import('./mysql.js')).startMysql([], version),
};

const servers = new Map();

function started(path) {
  if (!servers.has(path)) {
    const [name, version] = path.split('/');
    servers.set(path, STARTERS[name](version));
  }
  return servers.get(path);
}

/** Vitest's global set-up. Gives the function that stops the servers. */
export async function setup() {
  const desk = createServer(async (request, response) => {
    try {
      response.end(JSON.stringify(await started(request.url.slice(1))));
    } catch (error) {
      response.writeHead(500).end(error.message);
    }
  });
  await once(desk.listen(0, HOST), 'listening');
  process.env.VECFERRY_TEST_SHARED = `http://${HOST}:${desk.address().port}`;
  return async () => {
    desk.close().closeAllConnections();
    await Promise.allSettled([...servers.values()].map(async (server) => (await server).stop()));
  };
}

export const isShared = (startServer) => Object.hasOwn(STARTERS, startServer.name);

/** For a test. Gives what `startServer` would, without the functions: no file may stop or restart a shared server. */
export async function sharedServer(startServer, version = '') {
  const path = version ? `${startServer.name}/${version}` : startServer.name;
  const response = await fetch(`${process.env.VECFERRY_TEST_SHARED}/${path}`);
  if (!response.ok) {
    throw new Error(await response.text());
  }
  return response.json();
}
