// A table as the right side of a join.
import { expect, test } from 'vitest';
import { startEndpoint } from '../../servers/embeddings.js';
import { save } from '../../support/command.js';
import { useMysql } from '../../support/mysql.js';
import { stepJob } from '../../support/step-job.js';

const mysql = useMysql();

test('with MySQL on the right, a change there embeds only the changed text again', async ({
  onTestFinished,
}) => {
  const endpoint = await startEndpoint();
  onTestFinished(endpoint.stop);
  await mysql.sql(
    'CREATE TABLE titles (sku INT PRIMARY KEY, title TEXT)',
    "INSERT INTO titles VALUES (1, 'one'), (2, 'two')",
  );
  const steps = [
    { join: { with: mysql.at('titles'), match: 'sku', how: 'inner' } },
    { embed_text: { input: 'title', model: 'm', endpoint: endpoint.url } },
  ];
  const job = stepJob(steps, { source: save('skus.csv', 'id,sku\n1,1\n2,2\n3,3\n') });
  expect((await job.sync()).rows.written).toBe(2);
  expect((await job.expect(0, 'sync')).rows.read).toBe(0);
  await mysql.sql("UPDATE titles SET title = 'deux' WHERE sku = 2");
  expect(await job.sync()).toMatchObject({
    rows: { written: 1, unchanged: 1 },
    steps: [{}, { embedded: 1 }],
  });
});
