// Who may do what in the service, its limits, and its OpenAPI document.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { serve } from 'vecferry';
import { expect, test } from 'vitest';
import { start } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { jobsFolder, startService, statusOf } from '../../support/service.js';

const TOKENS = { VECFERRY_TOKEN: 'operate-0123456789abcdef', VECFERRY_VIEW_TOKEN: 'view-0123456789abcdef' };

test('with tokens, every route needs one, a viewer cannot act, and every answer is as the document says', async () => {
  const secrets = { DB_PASSWORD: 'db-secret-0123', HOOK: 'http://127.0.0.1:9/hook-secret' };
  const jobs = jobsFolder({
    items: {
      source: 'mixed.csv',
      target: 'items.jsonl',
      steps: [{ module: './prints.mjs' }],
      max_rejects: 5,
      verify: true,
    },
    remote: {
      source: 'mysql://app:${DB_PASSWORD}@127.0.0.1:9/shop/items',
      target: 'milvus://root:written-secret@127.0.0.1:9/c',
    },
    broken:
      'source: mysql://app:written-secret@db\ntarget: {uri: a.lance, pasword: written-secret}\non_failure: {webhook: "${HOOK}"}',
  });
  jobs.put('mixed.csv', 'id,title\n9007199254740993,one\n9007199254740993,again\n');
  jobs.put(
    'prints.mjs',
    'export const columns = {}; export default () => (console.log(process.env.DB_PASSWORD, String(process.env.VECFERRY_TOKEN)), {});',
  );
  const service = await startService(jobs.path, [], { ...TOKENS, ...secrets });
  const { json: started } = await service.call('POST', '/api/jobs/items/runs', {
    body: '{"full": true}',
    headers: { 'x-vecferry-user': 'Zo%C3%AB' },
  });
  const [run] = await Promise.all([service.run(started.id), service.runNow('remote')]);
  expect(run).toMatchObject({ by: 'Zoë at 127.0.0.1', rows: { rejected: 1 } });

  const document = await service.get('/openapi.json');
  const answers = [];
  for (const [path, methods] of Object.entries({
    ...document.paths,
    '/': { get: 0 },
    '/openapi.json': { get: 0 },
    '/absent': { get: 0 },
  })) {
    for (const method of Object.keys(methods)) {
      const route = path.replace('{name}', 'items').replace('{id}', run.id);
      const as = (token: string) => service.call(method.toUpperCase(), route, { token });
      const [none, wrong, viewer] = [
        await as(''),
        await as(TOKENS.VECFERRY_TOKEN.slice(0, -1)),
        await as(TOKENS.VECFERRY_VIEW_TOKEN),
      ];
      const wanted = method === 'post' ? 403 : path === '/absent' ? 404 : 200;
      expect([none.status, wrong.status, viewer.status], route).toEqual([401, 401, wanted]);
      const given = [none, viewer, await as(TOKENS.VECFERRY_TOKEN)];
      answers.push(
        ...given.map(({ status, json, text }) => ({ path, method, status: String(status), json, text })),
      );
    }
  }
  const checked = await python(
    `
    import jsonschema, openapi_spec_validator
    openapi_spec_validator.validate(document)
    result = 0
    for answer in answers:
        if answer["path"] in document["paths"] and "json" in answer:
            described = document["paths"][answer["path"]][answer["method"]]["responses"][answer["status"]]
            described = document["components"]["responses"][answer["status"]] if "$ref" in described else described
            jsonschema.validate(answer["json"], described["content"]["application/json"]["schema"])
            result += 1`,
    { document, answers },
  );
  expect(checked).toBeGreaterThan(36);
  expect((await service.get(`/api/runs/${run.id}/rejects`)).rejects).toEqual([
    {
      key: 'id=9007199254740993',
      column: 'id',
      reason: expect.stringContaining('key'),
      row: '{"id":9007199254740993,"title":"again"}',
    },
  ]);
  expect((await service.get(`/api/runs/${run.id}/logs`)).logs.map(({ message }) => message)).toContain(
    '*** undefined',
  );
  const { audit } = await service.get('/api/audit');
  expect(audit.at(-1)).toMatchObject({
    action: 'run',
    job: 'items',
    run: run.id,
    options: ['full'],
    role: 'operator',
    user: 'Zoë',
    address: '127.0.0.1',
    allowed: true,
  });
  expect(
    audit
      .filter(({ allowed }) => !allowed)
      .map(({ role, action }) => `${role} ${action}`)
      .sort(),
  ).toEqual(['viewer cancel', 'viewer pause', 'viewer resume', 'viewer run']);

  await service.stop();
  const files = readdirSync(jobs.file('.vecferry'), { recursive: true, withFileTypes: true }).filter(
    (entry) => entry.isFile(),
  );
  const shown = [
    service.output.stderr,
    ...answers.map(({ text }) => text),
    ...files.map((file) => readFileSync(join(file.parentPath, file.name), 'latin1')),
  ].join();
  for (const secret of ['written-secret', 'hook-secret', secrets.DB_PASSWORD, ...Object.values(TOKENS)]) {
    expect(shown).not.toContain(secret);
  }
});

test('another address needs a token, TLS works, and each wrong setting is named', async () => {
  const jobs = jobsFolder();
  const [tlsKey, tlsCert] = ['key.pem', 'cert.pem'].map(jobs.file);
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=t -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-keyout', tlsKey, '-out', tlsCert], { stdio: 'pipe' });
  const service = await startService(jobs.path, ['--tls-cert', tlsCert, '--tls-key', tlsKey], TOKENS);
  const headers = { authorization: `bearer ${TOKENS.VECFERRY_TOKEN}`, host: 'vecferry.test' };
  expect(
    await statusOf(`${service.url}/healthz`, {
      ca: readFileSync(tlsCert),
      servername: '',
      checkServerIdentity: () => undefined,
      headers,
    }),
  ).toBe(200);

  const open = await start(['serve', jobs.path, '--host', '0.0.0.0']).done;
  expect([open.code, open.stderr]).toEqual([
    2,
    expect.stringMatching(
      /^error: other machines could reach 0.0.0.0, so the service needs a token\nhint: set VECFERRY_TOKEN/,
    ),
  ]);
  const failure = (options, path = jobsFolder().path) =>
    serve(path, options).catch(({ status, message }) => `${status}: ${message}`);
  expect(await failure({}, jobs.file('items.csv'))).toMatch(/^invalid: .*items.csv is not a folder$/);
  expect(await failure({ maxRuns: 0 })).toBe('invalid: --max-runs must be a whole number, 1 or more');
  expect(await failure({ tlsCert })).toBe('invalid: TLS needs both --tls-cert and --tls-key');
  expect(await failure({ tlsCert: tlsKey, tlsKey })).toMatch(/^invalid: cannot use .* for TLS/);
  expect(await failure({ token: 'same', viewToken: 'same' })).toMatch(/^invalid: VECFERRY_VIEW_TOKEN equals/);
  expect(await failure({ port: new URL(service.url).port })).toMatch(
    /^failed: cannot listen on 127.0.0.1:\d+: .*in use/,
  );
  await service.stop();
});
