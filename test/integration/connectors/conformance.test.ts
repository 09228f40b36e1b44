// Every connector is held to the kit that the package exports.
import { join } from 'node:path';
import { checkConnector } from 'vecferry/testing';
import { describe, expect, test } from 'vitest';
import { startLite3, startMilvus } from '../../servers/milvus.js';
import { startMysql } from '../../servers/mysql.js';
import { BUCKET, startS3 } from '../../servers/s3.js';
import { folder, fresh } from '../../support/command.js';
import { BINLOG_FLAGS } from '../../support/mysql-changes.js';
import { repeats } from '../../support/repeats.js';
import { useServer } from '../../support/server.js';

/** The modes and members that no check has passed for. */
async function unchecked(subject) {
  const { passed, skipped } = await checkConnector(subject);
  const needsOf = (names) => new Set(names.map((name) => name.split(':')[0]));
  return [...needsOf(skipped)].filter((need) => !needsOf(passed).has(need)).join(' ');
}

const LANCE = 'follow';
const FILE = 'upsert sync delete append changes follow fetch marks wasCommitted resumeWriter';
const FOLDER = 'upsert sync delete changes follow fetch';

/** A checkpoint keeps only files of some size. */
const optionsFor = (form: string) => (form.endsWith('/') ? { file_size: '32KB' } : {});

test.each([
  ['NAME.lance', LANCE],
  ['NAME.parquet', FILE],
  ['parquet:NAME/', FOLDER],
  ...repeats(['NAME.csv', FILE]),
  ['csv:NAME/', FOLDER],
  ['NAME.json', FILE],
  ['jsonl:NAME/', FOLDER],
  ['mjson:NAME/', FOLDER],
])('%s', async (form, lacks) => {
  const location = () => form.replace('NAME', join(folder, fresh().name));
  expect(await unchecked({ location, targetOptions: optionsFor(form) })).toBe(lacks);
});

describe('on S3', () => {
  const s3 = useServer(startS3);
  test.each([
    ...repeats(['s3://NAME.lance', LANCE]),
    ['parquet:s3://NAME/', FOLDER],
    ...repeats(['s3://NAME.csv.gz', FILE]),
    ['s3://NAME.jsonl', FILE],
  ])('%s', async (form, lacks) => {
    const location = () => ({ uri: form.replace('NAME', `${BUCKET}/${fresh().name}`), s3: s3.options });
    expect(await unchecked({ location, targetOptions: optionsFor(form) })).toBe(lacks);
  });
});

describe('MySQL', () => {
  const mysql = useServer(() => startMysql(BINLOG_FLAGS));
  test('passes in all modes', async () => {
    const location = () => `mysql://root@127.0.0.1:${mysql.port}/test/${fresh().name}`;
    expect(await unchecked({ location, sourceOptions: { changes: 'binlog' } })).toBe('snapshotId');
  });
});

describe.each([['Milvus 2.3.5', startMilvus], ...repeats(['Milvus Lite 3', startLite3])])(
  '%s',
  (_name, start) => {
    const milvus = useServer(() => start());
    test('passes in all modes', { timeout: 300_000 }, async () => {
      expect(await unchecked({ location: () => milvus.at(fresh().name) })).toBe('snapshotId changes follow');
    });
  },
);
