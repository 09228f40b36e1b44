// A MariaDB of the tests' own, on loopback.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import { HOST, startProcess } from './process.js';

function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/libexec'];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (!path) {
    throw new Error(
      `the MySQL tests need ${name}: install MariaDB 10.5 or later (apt install mariadb-server, or brew install mariadb)`,
    );
  }
  return path;
}

/** Gives `{ port, stop }`. The user `root` has no password, and the database `test` exists. `flags` go to the server. */
export function startMysql(flags = []) {
  const [server, install] = ['mariadbd', 'mariadb-install-db'].map(findProgram);
  return startProcess((folder, port) => {
    const shared = [
      '--no-defaults',
      `--datadir=${join(folder, 'data')}`,
      `--tmpdir=${folder}`,
      `--user=${userInfo().username}`,
      '--skip-name-resolve',
    ];
    execFileSync(install, [...shared, '--auth-root-authentication-method=normal'], { stdio: 'pipe' });
    return {
      command: server,
      args: [
        ...shared,
        `--socket=${join(folder, 'socket')}`,
        `--bind-address=${HOST}`,
        `--port=${port}`,
        '--innodb-flush-log-at-trx-commit=2',
        ...flags,
      ],
      isReady: (output) => output.includes('ready for connections'),
    };
  });
}
