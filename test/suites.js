// The suites of `npm run test:servers`. A new store gets a folder in test/integration/, and a line here.

const MILVUS_ON_S3 = ['milvus', 'seaweedfs'];

/**
 * A suite for one MySQL server. The conformance kit and the files named `engine-*` run on MySQL 9.6 only.
 * Of the others, those that `differing` does not name are repeats.
 */
const mysql = (server, differing) => ({
  folder: 'mysql',
  needs: ['oracles', server, 'milvus-lite'],
  env: { VECFERRY_TEST_MYSQL: server },
  ...(differing && { exclude: '@(engine-*|conformance.*)', withoutRepeats: differing }),
});

/** `needs` are names that scripts/install.js knows. A suite's folder has its name, unless `folder` gives another. */
export const SUITES = {
  files: { needs: ['oracles'] },
  lance: { needs: ['oracles', 'seaweedfs'] },
  s3: { needs: ['oracles', 'seaweedfs'] },
  milvus: { needs: ['oracles', ...MILVUS_ON_S3, 'milvus-lite', 'milvus-lite-2'] },
  'mysql-9.6': { ...mysql('mysql-9.6'), needs: ['oracles', 'mysql-9.6', 'milvus-lite', 'seaweedfs'] },
  'mysql-8.4': mysql('mysql-8.4', ['round-trip']),
  'mysql-5.7': mysql('mysql-5.7', ['own', 'round-trip']),
  mariadb: mysql('mariadb', ['own', 'round-trip', 'source', 'target', 'changes', 'resume']),
  chroma: { needs: ['oracles', 'chroma'] },
  pairs: { needs: ['oracles', 'chroma', ...MILVUS_ON_S3, 'milvus-lite', 'mysql-9.6'] },
  redis: { needs: ['oracles', 'redis', ...MILVUS_ON_S3] },
  spark: { needs: ['oracles', 'spark', 'seaweedfs'] },
  steps: { needs: ['oracles', 'models', 'seaweedfs'] },
  models: {
    needs: ['oracles', 'converted-models', ...MILVUS_ON_S3, 'mysql-8.4'],
    env: { VECFERRY_TEST_MYSQL: 'mysql-8.4' },
  },
  service: { needs: ['oracles', ...MILVUS_ON_S3] },
  package: { needs: ['oracles', 'milvus', 'milvus-lite', 'mysql-9.6', 'node-20', 'node-26', 'npm-cache'] },
};

/** The suites that each name on the command line stands for. */
export const CHOICES = {
  ...Object.fromEntries(Object.keys(SUITES).map((name) => [name, [name]])),
  mysql: Object.keys(SUITES).filter((name) => name.startsWith('mysql-')),
};
