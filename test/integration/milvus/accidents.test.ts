// Everyday accidents with default settings, with Milvus 2.3.5 as the target.
import { expect, test } from 'vitest';
import { startMilvus } from '../../servers/milvus.js';
import { ok, testAccidents } from '../../support/accidents.js';
import { start } from '../../support/command.js';
import { pauseAt } from '../../support/dying.js';
import { useServer } from '../../support/server.js';
import { project, rowsFrom } from '../../support/targets.js';

const milvus = useServer(startMilvus);

testAccidents('milvus', milvus);

test('two runs at once with two state folders leave one copy of each row in a new collection', async () => {
  const here = project('milvus', milvus);
  const job = here.job('a', { target: { uri: here.uri, batch_bytes: '4KB', concurrency: 1 } });
  await here.saveSource('a.parquet', rowsFrom(0, 1000));
  const first = await pauseAt('after write', 1, (env) => start(['sync', job.file()], { env }));
  expect(await job.run(undefined, { set: { state: here.at('second') } })).toMatchObject(ok());
  expect(await first.resume()).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('another run wrote'),
  });
  expect(await here.rows()).toEqual(rowsFrom(0, 1000));
});
