// Milvus 2.3.5 started with its own TLS and its own rate limiter.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startMilvus } from '../../servers/milvus.js';
import { folder, fresh, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify } from '../../support/server.js';

/** A self-signed certificate for `milvus.test` and one address, which is its own authority. */
function certificate(address: string) {
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const subject = ['-subj', '/CN=milvus.test', '-addext', `subjectAltName=DNS:milvus.test,IP:${address}`];
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', cert, ...subject],
    { stdio: 'ignore' },
  );
  return { cert, key };
}

test.for([1, 2])('TLS mode %i', async (mode) => {
  const { cert, key } = certificate(mode === 1 ? '127.0.0.1' : '127.0.0.2');
  const tlsFiles = { 'tls.serverPemPath': cert, 'tls.serverKeyPath': key, 'tls.caPemPath': cert };
  const server = await startMilvus(
    { 'common.security.tlsMode': mode, 'proxy.http.enabled': false, ...tlsFiles },
    [cert, key],
  );
  onTestFinished(server.stop);
  const { name, path } = fresh();
  await python('items(path, 100)', { path });
  const target = `milvus+https://127.0.0.1:${server.port}/${name}`;
  const trust = { ca: 'cert.pem', server_name: 'milvus.test' };

  const untrusted = await run('sync', path, target, { 'target.tls.server_name': 'milvus.test' });
  expect([untrusted.code, untrusted.json.error.hint]).toEqual([1, expect.stringContaining('target.tls.ca')]);
  expect(
    (await run('sync', path, target, { 'target.tls': { ...trust, server_name: 'other.test' } })).code,
  ).toBe(1);
  expect((await run('sync', path, target.replace('+https', ''))).json.error.hint).toContain(
    'milvus+https://',
  );
  expect((await run('plan', path, target, { 'target.tls': trust })).code).toBe(mode === 1 ? 0 : 1);
  const byAddress = await run('plan', path, target, { 'target.tls': { ca: cert, cert, key } });
  expect(byAddress.stderr).toMatch(mode === 1 ? /^$/ : /^error: .*127.0.0.1 is not in the cert/);
  await syncAndVerify(path, target, { 'target.tls': mode === 1 ? trust : { ...trust, cert, key } });
});

test("Milvus's own rate limiter is waited out", async () => {
  const server = await startMilvus({
    'quotaAndLimits.dml.enabled': true,
    'quotaAndLimits.dml.insertRate.max': 1,
  });
  onTestFinished(server.stop);
  const { name, path } = fresh();
  await python('items(path, 12_000, vector=vectors(12_000, 256))', { path });
  const { retries } = await syncAndVerify(path, `milvus://127.0.0.1:${server.port}/${name}`, {
    'target.batch_bytes': '500KB',
  });
  expect(retries).toBeGreaterThan(0);
  expect(await python('result = count(connect(port), name)', { port: server.port, name })).toBe(12_000);
});
