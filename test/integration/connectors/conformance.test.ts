// Every connector is held to the kit that the package exports, and the kit to connectors that are broken.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineSource, defineTarget } from 'vecferry';
import { Table, tableToIPC } from 'vecferry/arrow';
import { checkConnector } from 'vecferry/testing';
import { describe, expect, test } from 'vitest';
import * as example from '../../../examples/plugin/arrow-file.mjs';
import { startLite3, startMilvus } from '../../servers/milvus.js';
import { startMysql } from '../../servers/mysql.js';
import { BUCKET, startS3 } from '../../servers/s3.js';
import { folder, fresh } from '../../support/command.js';
import { repeats } from '../../support/repeats.js';
import { useServer } from '../../support/server.js';

const modesSkipped = ({ skipped }) => [...new Set(skipped.map((name) => name.split(':')[0]))];
const onDisk = (form: string) => () => form.replace('NAME', join(folder, fresh().name));

test.each([
  ['NAME.lance', []],
  ['NAME.parquet', ['upsert', 'sync', 'append']],
  ['parquet:NAME/', ['upsert', 'sync']],
  ...repeats(['NAME.csv', ['upsert', 'sync', 'append']]),
  ['csv:NAME/', ['upsert', 'sync']],
  ['NAME.json', ['upsert', 'sync', 'append']],
  ['jsonl:NAME/', ['upsert', 'sync']],
  ['mjson:NAME/', ['upsert', 'sync']],
])('%s', async (form, lacks) => {
  expect(modesSkipped(await checkConnector({ location: onDisk(form) }))).toEqual(lacks);
});

describe('on S3', () => {
  const s3 = useServer(startS3);
  test.each([
    ...repeats(['s3://NAME.lance', []]),
    ['parquet:s3://NAME/', ['upsert', 'sync']],
    ...repeats(['s3://NAME.csv.gz', ['upsert', 'sync', 'append']]),
    ['s3://NAME.jsonl', ['upsert', 'sync', 'append']],
  ])('%s', async (form, lacks) => {
    const location = () => ({ uri: form.replace('NAME', `${BUCKET}/${fresh().name}`), s3: s3.options });
    expect(modesSkipped(await checkConnector({ location }))).toEqual(lacks);
  });
});

describe('MySQL', () => {
  const mysql = useServer(startMysql);
  test('passes in all modes', async () => {
    const location = () => `mysql://root@127.0.0.1:${mysql.port}/test/${fresh().name}`;
    expect((await checkConnector({ location })).skipped).toEqual([]);
  });
});

describe.each([['Milvus 2.3.5', startMilvus], ...repeats(['Milvus Lite 3', startLite3])])(
  '%s',
  (_name, start) => {
    const milvus = useServer(() => start());
    test('passes in all modes', { timeout: 300_000 }, async () => {
      expect(modesSkipped(await checkConnector({ location: () => milvus.at(fresh().name) }))).toEqual([]);
    });
  },
);

describe('plug-ins', () => {
  const location = onDisk('arrow:NAME.arrow');
  const fill = (at, rows) =>
    writeFileSync(at.slice('arrow:'.length), tableToIPC(new Table([rows.slice(0, 700), rows.slice(700)])));

  test('the example passes, and so does its source alone', async () => {
    expect(
      (await checkConnector({ plugins: [example.source, example.target], location })).passed,
    ).toHaveLength(9);
    expect((await checkConnector({ plugins: [example.source], location, fill })).passed).toHaveLength(4);
  });

  test('a source that skips a split fails', async () => {
    const open = async (...args) => {
      const { schema, read } = await example.source.source.open(...args);
      return { schema, read, splits: () => [0] };
    };
    const checked = checkConnector({ plugins: [defineSource({ name: 'arrow', open })], location, fill });
    await expect(checked).rejects.toThrow('the splits hold each row once');
  });

  test.for([
    ['a snapshot id', { snapshotId: 'always the same' }],
    [
      'a change feed',
      {
        position: 0,
        changes: async () => ({ position: 0, hasUniqueKeys: true, isHistory: true, read: () => [] }),
      },
    ],
  ] as const)('%s that hides a change fails', async ([what, lie]) => {
    const open = async (...args) => {
      const { schema, read, splits } = await example.source.source.open(...args);
      return { schema, read, splits, ...lie };
    };
    const checked = checkConnector({ plugins: [defineSource({ name: 'arrow', open })], location, fill });
    await expect(checked).rejects.toThrow(new RegExp(`^${what}`));
  });

  test('a target that removes the old rows before it has the new ones fails', async () => {
    const open = async (at, ...rest) => {
      const sound = await example.target.target.open(at, ...rest);
      const plan = async (input) => {
        const { exists, hasRows, readBack, openWriter } = await sound.plan(input);
        return {
          exists,
          hasRows,
          readBack,
          openWriter: () => (rmSync(at.path, { force: true }), openWriter()),
        };
      };
      return { modes: ['replace'], plan };
    };
    const checked = checkConnector({ plugins: [defineTarget({ name: 'arrow', open })], location });
    await expect(checked).rejects.toThrow(/^replace: a run that broke changes nothing[^\n]*$/);
  });
});
