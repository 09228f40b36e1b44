// The API's OpenAPI document, made of its routes.
import { VERSION } from '../../core/system/package.js';
import * as z from '../../core/zod.js';
import * as api from '../api-schemas.js';
import type { Route } from './routes.js';

const FAULTS = {
  400: 'The request is not one that the route takes',
  401: 'The token is missing or wrong',
  403: 'The token may only view, or another web site has sent the request',
  404: 'There is no such job or run',
  409: 'The job or the run is in no state for this',
  413: 'The body is larger than 1 KB',
  429: 'Too many requests from this address',
  503: 'The service is stopping, or unwell',
};

function contentOf(shape: z.ZodType): object {
  // As input, objects admit further members, which a later release may add.
  const schema = z.toJSONSchema(shape, {
    io: 'input',
    override: ({ jsonSchema }) => void delete jsonSchema.pattern,
  });
  return { 'application/json': { schema: { ...schema, $schema: undefined } } };
}

function faults(codes: readonly (keyof typeof FAULTS | false)[]): object {
  const wanted = [401, 403, 429, ...codes].filter(Boolean);
  return Object.fromEntries(wanted.map((code) => [String(code), { $ref: `#/components/responses/${code}` }]));
}

function operationOf({ id, path, summary, action, body, status = 200, answer }: Route): object {
  const names = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => name);
  return {
    operationId: id,
    summary,
    parameters: names.map((name) => ({ name, in: 'path', required: true, schema: { type: 'string' } })),
    requestBody: body && { required: false, content: contentOf(body) },
    responses: {
      [status]: { description: summary, content: contentOf(answer) },
      ...faults([names.length > 0 && 404, 503, ...(action ? ([400, 409, 413] as const) : [])]),
    },
  };
}

export function openApiDocument(routes: readonly Route[]): object {
  const paths: Record<string, object> = {};
  for (const route of routes) {
    paths[route.path] = { ...paths[route.path], [route.action ? 'post' : 'get']: operationOf(route) };
  }
  const text = {
    description: "Prometheus's text format",
    content: { 'text/plain': { schema: { type: 'string' } } },
  };
  paths['/metrics'] = {
    get: { operationId: 'getMetrics', summary: 'Counts and times', responses: { 200: text, ...faults([]) } },
  };
  const error = contentOf(z.object({ error: api.errorSchema }));
  const responses = Object.entries(FAULTS).map(
    ([code, description]) => [code, { description, content: error }] as const,
  );
  return {
    openapi: '3.1.0',
    info: {
      title: 'vecferry',
      version: VERSION,
      description: 'Watches and operates the jobs in the folder of `vecferry serve`.',
    },
    security: [{ token: [] }, {}],
    paths,
    components: {
      responses: Object.fromEntries(responses),
      securitySchemes: {
        token: {
          type: 'http',
          scheme: 'bearer',
          description: 'VECFERRY_TOKEN, or VECFERRY_VIEW_TOKEN for GET',
        },
      },
    },
  };
}
