import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, inProcess, run } from '../../support/command.js';
import { isMysql5, useMysql } from '../../support/mysql.js';
import { BINLOG_FLAGS } from '../../support/mysql-changes.js';

function certificate(name: string, ...options: string[]) {
  const [key, cert] = ['key', 'pem'].map((ending) => join(folder, `${name}.${ending}`));
  const request = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '2', '-subj', `/CN=${name}`];
  execFileSync('openssl', [...request, '-keyout', key, '-out', cert, ...options], { stdio: 'pipe' });
  return { key, cert };
}

const authority = certificate('authority');
const signed = ['-CA', authority.cert, '-CAkey', authority.key];
const own = certificate('server', ...signed, '-addext', 'subjectAltName=IP:127.0.0.1,DNS:db.test');
const client = certificate('client', ...signed);
const ca = authority.cert;
const mysql = useMysql([...BINLOG_FLAGS, `--ssl-ca=${ca}`, `--ssl-cert=${own.cert}`, `--ssl-key=${own.key}`]);

// That build of 5.7 stops at TLS 1.1, which Node refuses.
test.skipIf(isMysql5)('TLS checks the authority and the name, and shows a client certificate', async () => {
  await mysql.sql(
    'CREATE TABLE items (id INT PRIMARY KEY, pad LONGBLOB)',
    "INSERT INTO items SELECT seq, REPEAT('x', 100000) FROM numbers WHERE seq BETWEEN 1 AND 200",
    "CREATE USER app@'127.0.0.1' IDENTIFIED BY 'p@ss:/#%' REQUIRE X509",
    "GRANT ALL ON test.* TO app@'127.0.0.1'",
    "GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO app@'127.0.0.1'",
  );
  const at = (table: string) => mysql.at(table).replace('root', 'app:p@ss:/#%');
  const tls = { ca, ...client };
  const options = {
    'source.tls': tls,
    'source.changes': 'binlog',
    'target.tls': { ...tls, server_name: 'db.test' },
  };
  for (const rows of [200, 100]) {
    const synced = await run('sync', at('items'), at('copy'), options);
    expect(synced.json, synced.stderr).toMatchObject({ status: 'ok', rows: { read: rows, written: rows } });
    await mysql.sql("UPDATE items SET pad = 'y' WHERE id <= 100");
  }
  const cases: [object, number, string][] = [
    [{ ca }, 2, 'requires tls'],
    [client, 2, 'certificate'],
    [{ ...tls, server_name: 'other.test' }, 2, 'other.test'],
    [{ ...tls, server_name: 'other.test', verify_name: false }, 0, ''],
    [{ ca: join(folder, 'absent.pem') }, 2, 'cannot use the files in tls'],
  ];
  for (const [options, code, message] of cases) {
    const result = await inProcess(
      'inspect',
      at('items'),
      '--limit',
      '0',
      '--set',
      `tls=${JSON.stringify(options)}`,
    );
    expect.soft([result.code, result.stderr]).toEqual([code, expect.stringContaining(message)]);
  }
});
