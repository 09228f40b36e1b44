// Stand-ins for the two web services that the embedding steps call.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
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

/** The Hugging Face Hub, serving the models under a folder. It refuses others as the real one does, and all with `refusal`. */
export async function startHub(folder) {
  const hub = { requests: [], intercept: undefined, refusal: undefined };
  const server = await listen(({ url, headers }, response) => {
    const [, model, file] = /^\/(.*?)\/resolve\/[^/]+\/(.*)$/.exec(url);
    hub.requests.push({ model, file, headers });
    if (hub.refusal) {
      response.writeHead(hub.refusal.status, hub.refusal.headers).end();
      return;
    }
    const path = join(folder, model, file);
    const status = existsSync(path) ? 200 : existsSync(join(folder, model)) ? 404 : 401;
    const bytes = status === 200 ? readFileSync(path) : Buffer.alloc(0);
    response.writeHead(status, { 'content-length': bytes.length });
    if (!hub.intercept?.(file, bytes, response)) {
      response.end(bytes);
    }
  });
  return Object.assign(hub, server);
}
