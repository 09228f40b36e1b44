// A MySQL or a MariaDB of the tests' own, on loopback.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import { installOnce } from '../../scripts/cache.js';
import { condaProgram } from '../../scripts/conda.js';
import { HOST, startProcess } from './process.js';

/** The server of the suite that is running: `mysql-5.7`, `mysql-8.4`, `mysql-9.6` or `mariadb`. */
export const MYSQL_SERVER = process.env.VECFERRY_TEST_MYSQL ?? 'mysql-9.6';

/** MariaDB comes from the system, since conda-forge has none. Undefined if it is not installed. */
export function mariadbProgram(name = 'mariadbd') {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/libexec'];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

function flagsFor(data) {
  return ['--no-defaults', `--datadir=${data}`, `--user=${userInfo().username}`, '--skip-name-resolve'];
}

/** A MySQL's new data folder, in the cache. Making one takes longer than starting on a copy. */
export function emptyData(name) {
  const mysqld = condaProgram(name);
  const flags = ['--initialize-insecure', '--innodb-flush-method=nosync', '--innodb-doublewrite=0'];
  const bin = installOnce({
    name: `data-of-${name}`,
    recipe: [mysqld, ...flags].join(' '),
    program: '../data/ibdata1',
    needs: `${name} must run on this machine`,
    commandsFor: (folder) => [
      ['mkdir', '-p', folder],
      [mysqld, ...flagsFor(join(folder, 'data')), `--tmpdir=${folder}`, ...flags],
      // Each server draws a UUID of its own.
      ['rm', '-f', join(folder, 'data/auto.cnf')],
    ],
  });
  return join(bin, '../data');
}

/** Makes the data folder. Gives the server's program and its own flags. */
function initialize(name, data, shared) {
  if (name !== 'mariadb') {
    const mysqld = condaProgram(name);
    cpSync(emptyData(name), data, { recursive: true });
    // The build of 5.7 does not find its own messages.
    const messages = `--lc-messages-dir=${join(mysqld, '../../share/mysql')}`;
    return name === 'mysql-5.7' ? [mysqld, messages] : [mysqld, '--mysqlx=OFF', '--skip-log-bin'];
  }
  if (!mariadbProgram()) {
    throw new Error('these tests need MariaDB 10.7 or later: apt install mariadb-server');
  }
  const install = mariadbProgram('mariadb-install-db');
  execFileSync(install, [...shared, '--auth-root-authentication-method=normal'], { stdio: 'pipe' });
  return [mariadbProgram()];
}

/** The server listens early, and speaks once it has run its init file. */
function greets(port) {
  const socket = connect(port, HOST);
  return once(socket, 'data', { signal: AbortSignal.timeout(5000) })
    .then(Boolean, () => false)
    .finally(() => socket.destroy());
}

/**
 * Gives `{ port, restart, stop }`. The user `root` has no password, and the database `test` exists. `flags` go to
 * the server.
 */
export function startMysql(flags = [], name = MYSQL_SERVER) {
  return startProcess((folder, port) => {
    const data = join(folder, 'data');
    const shared = [...flagsFor(data), `--tmpdir=${folder}`];
    const [command, ...own] = initialize(name, data, shared);
    const setUp = [
      'CREATE DATABASE IF NOT EXISTS test;',
      `CREATE USER IF NOT EXISTS root@'${HOST}';`,
      `GRANT ALL ON *.* TO root@'${HOST}' WITH GRANT OPTION;`,
    ];
    writeFileSync(join(folder, 'init.sql'), `${setUp.join('\n')}\n`);
    return {
      command,
      args: [
        ...shared,
        ...own,
        `--init-file=${join(folder, 'init.sql')}`,
        `--socket=${join(folder, 'socket')}`,
        `--bind-address=${HOST}`,
        `--port=${port}`,
        '--innodb-flush-log-at-trx-commit=2',
        ...flags,
      ],
      isReady: () => greets(port),
    };
  });
}
