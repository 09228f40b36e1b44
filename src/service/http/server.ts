// The HTTP server: its limits, who may do what, and the routes.
import type { AddressInfo } from 'node:net';
import rateLimit from '@fastify/rate-limit';
import Fastify, {
  type FastifyError,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
} from 'fastify';
import { failed, messageOf } from '../../core/errors.js';
import * as z from '../../core/zod.js';
import { stringifyExact } from '../../formats/json/exact.js';
import type { AuditEntry } from '../api-schemas.js';
import { MAX_NAME_LENGTH } from '../catalog/cross-checks.js';
import type { ServiceContext } from '../context.js';
import { HttpError } from '../errors.js';
import type { Scheduler } from '../scheduler.js';
import { refuseOtherSites, roleOf, userOf } from './access.js';
import { openApiDocument } from './openapi.js';
import { readPage } from './page.js';
import { type Call, type Route, ROUTES } from './routes.js';

const BODY_BYTES = 1024;
const RATE = { max: 1000, timeWindow: 10_000 };
const REQUEST_MS = 10_000;
/** A client that sends nothing, or stops reading its answer, loses its connection after this long. */
const SILENT_MS = 60_000;
const MAX_CONNECTIONS = 1024;
const NOTHING_ALLOWED = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': NOTHING_ALLOWED,
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
};

function sendJson(reply: FastifyReply, status: number, value: unknown): FastifyReply {
  let text: string;
  try {
    text = JSON.stringify(value);
  } catch {
    // Only the keys and values in a verify's samples can be bigints, and the exact writer is several times slower.
    text = stringifyExact(value);
  }
  return reply.code(status).type('application/json; charset=utf-8').send(text);
}

function bodyOf({ body }: FastifyRequest, { body: schema = z.strictObject({}) }: Route): unknown {
  const hint = 'the API runs only the jobs in the folder, as their files have them';
  let given: unknown;
  try {
    given = JSON.parse(typeof body === 'string' && body.trim() !== '' ? body : '{}');
  } catch {
    throw new HttpError(400, 'the body is not JSON', hint);
  }
  const { data, error } = schema.safeParse(given);
  if (error) {
    throw new HttpError(400, `the body may hold ${schema.description ?? 'nothing'}`, hint);
  }
  return data;
}

class Api {
  constructor(
    private readonly app: FastifyInstance,
    private readonly scheduler: Scheduler,
    private readonly service: ServiceContext,
  ) {}

  async declare(): Promise<void> {
    const { app, scheduler, service } = this;
    const { metrics, slots } = service;
    const page = readPage();
    const document = JSON.stringify(openApiDocument(ROUTES));
    app.removeAllContentTypeParsers();
    app.addContentTypeParser('*', { parseAs: 'string' }, (_request, text, done) => done(null, text));
    app.setErrorHandler((error: FastifyError, _request, reply) => this.#refuse(error, reply));
    app.addHook('onRequest', async (_request, reply) => void reply.headers(HEADERS));
    await app.register(rateLimit, { ...RATE, global: false });
    app.addHook('onRequest', app.rateLimit());
    app.addHook('onRequest', (request) => this.#admit(request));
    app.setNotFoundHandler(() =>
      Promise.reject(new HttpError(404, 'there is no such route', 'GET /openapi.json lists them')),
    );

    app.get('/', (request, reply) => {
      // A browser cannot send a token when it loads a page. So the page, which holds no data, comes with the 401, and
      // asks for one.
      const isKnown = this.#roleOf(request) !== 'none';
      reply
        .header('content-security-policy', `${NOTHING_ALLOWED}; ${page.policy}`)
        .type('text/html; charset=utf-8');
      return (isKnown ? reply : reply.code(401).header('www-authenticate', 'Bearer')).send(page.html);
    });
    for (const path of ['/openapi.json', '/api/openapi.json']) {
      app.get(path, (_request, reply) => reply.type('application/json').send(document));
    }
    app.get('/metrics', async (_request, reply) =>
      reply.type(metrics.contentType).send(await metrics.text(scheduler.views(), slots)),
    );
    for (const route of ROUTES) {
      app.route({
        method: route.action ? 'POST' : 'GET',
        url: route.path.replace(/\{(\w+)\}/g, ':$1'),
        config: { action: route.action },
        handler: async (request, reply) =>
          sendJson(reply, route.status ?? 200, await route.handle(this.#callOf(request, route))),
      });
    }
  }

  #roleOf({ headers }: FastifyRequest): AuditEntry['role'] {
    return roleOf(headers, this.service.settings.tokens);
  }

  async #admit(request: FastifyRequest): Promise<void> {
    const { url, config } = request.routeOptions;
    const { action } = config as Pick<Route, 'action'>;
    const role = this.#roleOf(request);
    refuseOtherSites(request.headers, this.service.settings.tokens, url === '/');
    if (role === 'none' && url !== '/') {
      throw new HttpError(
        401,
        'the token is missing or wrong',
        'send the header Authorization: Bearer TOKEN',
      );
    }
    // Only a viewer's refused action is audited. If requests with no token were too, anybody could fill the disk.
    if (action && role !== 'operator') {
      const { name: job, id: run } = request.params as Call['params'];
      await this.#audit(request, { action, job, run, allowed: false });
      throw new HttpError(403, 'this token may only view', 'use the one in VECFERRY_TOKEN');
    }
  }

  #callOf(request: FastifyRequest, route: Route): Call {
    const { scheduler, service } = this;
    const role = this.#roleOf(request) as Call['role'];
    return {
      scheduler,
      service,
      role,
      params: request.params as Call['params'],
      body: route.action && bodyOf(request, route),
      by: `${service.redact(userOf(request.headers)) ?? role} at ${request.ip}`,
      audit: (facts) => this.#audit(request, { action: route.action ?? 'run', ...facts, allowed: true }),
    };
  }

  async #audit(request: FastifyRequest, facts: Omit<AuditEntry, 'time' | 'role' | 'address'>): Promise<void> {
    const { records, log, redact } = this.service;
    const sender = { role: this.#roleOf(request), user: userOf(request.headers), address: request.ip };
    const entry = redact({ time: new Date().toISOString(), ...facts, ...sender });
    await records.audit.append(entry).catch((error: unknown) => {
      const hint = 'free some space in the state folder';
      throw new HttpError(503, `cannot write the audit log: ${messageOf(error)}`, hint);
    });
    const verb = facts.allowed ? 'asked to' : 'was not allowed to';
    log('info', `${entry.user ?? entry.role} ${verb} ${facts.action}`, { audit: entry });
  }

  #refuse(error: FastifyError | HttpError, reply: FastifyReply): FastifyReply {
    const { statusCode: status = 500 } = error;
    const limits: Record<number, string> = {
      413: `a body may have up to ${BODY_BYTES} bytes`,
      429: `an address may send up to ${RATE.max} requests in ${RATE.timeWindow / 1000}s`,
      500: 'the service failed at this request; its log says why',
    };
    if (status === 500) {
      this.service.log('error', `a request failed: ${error.stack}`);
    }
    const hint = error instanceof HttpError ? error.hint : undefined;
    const answer = this.service.redact({ error: { message: limits[status] ?? error.message, hint } });
    return sendJson(status === 401 ? reply.header('www-authenticate', 'Bearer') : reply, status, answer);
  }
}

export async function listen(
  scheduler: Scheduler,
  service: ServiceContext,
): Promise<{ url: string; close(): Promise<void> }> {
  const { host, port, tls } = service.settings;
  const app = Fastify({
    https: tls ?? null,
    bodyLimit: BODY_BYTES,
    requestTimeout: REQUEST_MS,
    connectionTimeout: SILENT_MS,
    forceCloseConnections: true,
    routerOptions: { maxParamLength: 4 * MAX_NAME_LENGTH },
  }) as unknown as FastifyInstance;
  app.server.maxConnections = MAX_CONNECTIONS;
  await new Api(app, scheduler, service).declare();
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  await app.listen({ host: bare, port }).catch((error: NodeJS.ErrnoException) => {
    const isPortAtFault = error.code === 'EADDRINUSE' || error.code === 'EACCES';
    const hint = isPortAtFault ? 'choose another with --port' : "give --host one of this machine's addresses";
    throw failed(`cannot listen on ${host}:${port}: ${error.message}`, hint);
  });
  const shown = bare.includes(':') ? `[${bare}]` : bare;
  return {
    url: `http${tls ? 's' : ''}://${shown}:${(app.server.address() as AddressInfo).port}`,
    close: () => app.close(),
  };
}
