// Stand-ins for the two web services that the embedding steps call.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text as textOf } from 'node:stream/consumers';

async function listen(handle, port = 0) {
  const server = createServer(handle).listen(port, '127.0.0.1');
  await once(server, 'listening');
  const stop = () => server.close().closeAllConnections();
  return { url: `http://127.0.0.1:${server.address().port}`, stop };
}

/** What the stand-in endpoint gives for a text, but for the noise in its last item. */
export function vectorOf(text, dims = 8) {
  return [...createHash('sha512').update(text).digest().subarray(0, dims)].map((byte) => byte - 128);
}

/**
 * An OpenAI-compatible endpoint. It answers in reverse order and, as real ones do, never twice with the same bits.
 * `intercept(request, response)` may answer in its place, and then gives true.
 */
export async function startEndpoint(port = 0) {
  let [inFlight, replies] = [0, 0];
  const endpoint = { requests: [], embedded: [], mostInFlight: 0, intercept: undefined };
  const server = await listen(async (incoming, response) => {
    const request = {
      ...JSON.parse(await textOf(incoming)),
      url: incoming.url,
      headers: incoming.headers,
      at: Date.now(),
    };
    endpoint.requests.push(request);
    endpoint.mostInFlight = Math.max(endpoint.mostInFlight, ++inFlight);
    response.on('close', () => inFlight--);
    if (await endpoint.intercept?.(request, response)) {
      return;
    }
    const data = request.input.map((text, index) => {
      const embedding = vectorOf(text, request.dimensions);
      embedding[embedding.length - 1] += ++replies / 2 ** 15;
      return { index, embedding };
    });
    endpoint.embedded.push(...request.input);
    response.end(JSON.stringify({ data: data.reverse(), usage: { prompt_tokens: 3 * data.length } }));
  }, port);
  return Object.assign(endpoint, server);
}

/** As the hub lists it: a large file with its SHA-256, and a small one with its id in Git. */
function entryOf(folder, path) {
  const bytes = readFileSync(join(folder, path));
  const size = bytes.length;
  return /\.(onnx|safetensors)$/.test(path)
    ? { type: 'file', path, size, lfs: { oid: createHash('sha256').update(bytes).digest('hex'), size } }
    : {
        type: 'file',
        path,
        size,
        oid: createHash('sha1').update(`blob ${size}\0`).update(bytes).digest('hex'),
      };
}

/**
 * The Hugging Face Hub, serving the models under a folder. It refuses others as the real one does, and all with `refusal`.
 * `commits` has such a folder for each commit, and every branch is at `head`.
 * `intercept(file, bytes, response)` may send a file in its place, and then gives true.
 */
export async function startHub(folder) {
  const hub = { requests: [], intercept: undefined, refusal: undefined, head: 'c1', commits: { c1: folder } };
  const server = await listen(({ url, headers }, response) => {
    const route = /^(?:\/api\/models)?\/(.*?)\/(revision|tree|resolve)\/([^/?]+)\/?([^?]*)/;
    const [, model, kind, revision, file] = route.exec(url);
    hub.requests.push({ model, file, headers });
    const commit = revision in hub.commits ? revision : hub.head;
    const root = join(hub.commits[commit], model);
    if (hub.refusal || !existsSync(root)) {
      response.writeHead(hub.refusal?.status ?? 401, hub.refusal?.headers).end();
    } else if (kind === 'revision') {
      response.end(JSON.stringify({ id: model, sha: commit }));
    } else if (kind === 'tree') {
      const paths = readdirSync(root, { recursive: true }).filter((path) =>
        statSync(join(root, path)).isFile(),
      );
      response.end(JSON.stringify(paths.map((path) => entryOf(root, path))));
    } else {
      const bytes = readFileSync(join(root, file));
      response.writeHead(200, { 'content-length': bytes.length });
      if (!hub.intercept?.(file, bytes, response)) {
        response.end(bytes);
      }
    }
  });
  return Object.assign(hub, server);
}
