// Text files on SeaweedFS.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BUCKET, startS3 } from '../../servers/s3.js';
import { folder, run, save } from '../../support/command.js';
import { RUNS_REPEATS } from '../../support/repeats.js';
import { syncAndVerify, useServer } from '../../support/server.js';

const at = (name: string) => join(folder, name);
const textOf = (name: string) => readFileSync(at(name), 'utf8');

const s3 = useServer(startS3);

test.runIf(RUNS_REPEATS)('text files go to S3 and come back', async () => {
  const text = '{"id":9007199254740993,"text":"猫"}\n';
  const [csv, json] = ['a.csv.gz', 'b.json'].map((name) => `s3://${BUCKET}/${name}`);
  await syncAndVerify(save('s3.jsonl', text), csv, { 'target.s3': s3.options });
  await syncAndVerify(csv, json, { 'source.s3': s3.options, 'target.s3': s3.options });
  await run('sync', json, 's3-back.jsonl', { 'source.s3': s3.options });
  expect(textOf('s3-back.jsonl')).toBe(text);
});
