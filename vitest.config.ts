import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';
import { MYSQL_SERVERS } from './test/servers/mysql.js';

const files = readdirSync(join(import.meta.dirname, 'test/integration')).map(
  (name) => `test/integration/${name}`,
);
const needsMilvus = (file: string) =>
  readFileSync(join(import.meta.dirname, file), 'utf8').includes('startMilvus');

const isAboutMysql = (file: string) => file.includes('/mysql-');

function integration(name: string, include: string[], env = {}) {
  const timeouts = { testTimeout: 180_000, hookTimeout: 240_000 };
  const oneAtATime = { fileParallelism: false, sequence: { groupOrder: 1 } };
  return {
    extends: true as const,
    test: { name, include, env, globalSetup: 'test/support/install.js', ...timeouts, ...oneAtATime },
  };
}

export default defineConfig({
  test: {
    // Without credentials, S3 clients would ask the cloud's metadata address for some.
    env: { AWS_EC2_METADATA_DISABLED: 'true' },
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
      // Only one Milvus 2.3.5 can run at a time. scripts/test.js runs the other files beside those that need it.
      integration('milvus', files.filter(needsMilvus)),
      integration(
        'others',
        files.filter((file) => !needsMilvus(file) && !isAboutMysql(file)),
      ),
      ...MYSQL_SERVERS.map((name) =>
        integration(name, files.filter(isAboutMysql), { VECFERRY_TEST_MYSQL: name }),
      ),
    ],
  },
});
