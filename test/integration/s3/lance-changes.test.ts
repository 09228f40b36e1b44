// Later runs on a Lance source on SeaweedFS.
import { test } from 'vitest';
import { BUCKET, startS3 } from '../../servers/s3.js';
import { fresh } from '../../support/command.js';
import { CREATE, jobOn } from '../../support/lance-changes.js';
import { RUNS_REPEATS } from '../../support/repeats.js';
import { useServer } from '../../support/server.js';

const s3 = useServer(startS3);

test.runIf(RUNS_REPEATS)('changes are read from S3', async () => {
  const remote = { ...s3.options, allow_http: 'true', region: 'us-east-1' };
  await jobOn({ path: `s3://${BUCKET}/${fresh().name}.lance`, remote }, { s3: s3.options }).expectRuns([
    CREATE,
    ['pass', 0, 0],
    [`t.upsert(products([1, 500], 1))\nt.open().delete('id = 300')`, 2, 2, 1],
    [`t.patch(products([205], 1).select(['id', 'title']))`, 1, 1],
  ]);
});
