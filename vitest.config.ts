import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';
import { MYSQL_SERVERS } from './test/servers/mysql.js';

const files = readdirSync(join(import.meta.dirname, 'test/integration')).map(
  (name) => `test/integration/${name}`,
);
const needsMilvus = (file: string) =>
  readFileSync(join(import.meta.dirname, file), 'utf8').includes('startMilvus');

const isAboutSteps = (file: string) => file.includes('/steps-');
const isAboutMysql = (file: string) => file.includes('/mysql-');

function integration(name: string, include: string[], env = {}, maxWorkers = 1) {
  const timeouts = { testTimeout: 180_000, hookTimeout: 240_000 };
  // Projects that differ in their number of workers cannot share a group.
  const workers = { maxWorkers, sequence: { groupOrder: maxWorkers } };
  const globalSetup = ['install', ...(name === 'steps' ? ['install-models'] : [])].map(
    (file) => `test/support/${file}.js`,
  );
  return {
    extends: true as const,
    test: { name, include, env, globalSetup, ...timeouts, ...workers },
  };
}

export default defineConfig({
  test: {
    // Without credentials, S3 clients would ask the cloud's metadata address for some. Models are fetched ahead.
    env: { AWS_EC2_METADATA_DISABLED: 'true', HF_HUB_OFFLINE: '1' },
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          include: ['test/unit/**/*.test.ts'],
          setupFiles: 'test/support/seed.ts',
          testTimeout: 30_000,
          maxWorkers: 2,
        },
      },
      // These mostly wait for Milvus, so they run side by side, each file with a server of its own.
      integration(
        'milvus',
        files.filter((file) => needsMilvus(file) && !isAboutSteps(file)),
        {},
        3,
      ),
      integration(
        'others',
        files.filter((file) => !needsMilvus(file) && !isAboutMysql(file) && !isAboutSteps(file)),
      ),
      integration('steps', files.filter(isAboutSteps), { VECFERRY_TEST_MYSQL: 'mysql-8.4' }),
      integration('soak', ['test/soak/*.test.ts'], { VECFERRY_TEST_MYSQL: 'mariadb' }),
      ...MYSQL_SERVERS.map((name) =>
        integration(name, files.filter(isAboutMysql), { VECFERRY_TEST_MYSQL: name }),
      ),
    ],
  },
});
