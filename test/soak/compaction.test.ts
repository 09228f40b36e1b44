// npm run soak: bulk runs that upsert and import at once, on a collection that Milvus keeps compacting.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { startMilvusOnS3 } from '../servers/milvus.js';
import { stagingOn } from '../support/bulk.js';
import { milvusJob } from '../support/milvus-job.js';
import { useServer } from '../support/server.js';

const [FIRST_ROWS, NEW_ROWS, CHANGED_ROWS, ROUNDS] = [20_000, 4000, 12_000, 4];
/** Milvus looks for ended compactions every ten seconds, and then indexes and loads their segments. */
const SETTLE_MS = 20_000;
const milvus = useServer(startMilvusOnS3);

/** Rewrites the table in another order, so that changed and new keys are mixed throughout. */
const CHANGE = `
  random = np.random.default_rng(total)
  versions = np.zeros(total, "i8")
  if os.path.exists(path):
      old = lance.dataset(path).to_table().sort_by("id")["version"].to_numpy()
      versions[: len(old)] = old
      versions[random.choice(len(old), changed, replace=False)] += 1
  ids = random.permutation(total)
  values = pa.array(np.sin(np.outer(ids, [1, 2, 3, 4]), dtype="f4").ravel())
  write(path, {"id": ids, "version": versions[ids], "vector": pa.FixedSizeListArray.from_arrays(values, 4)}, mode="overwrite")`;

test('upserts between imports leave no old row', { timeout: 1_200_000 }, async () => {
  const target = { via: 'bulk', batch_bytes: '8KB', file_size: '150KB', ...stagingOn(milvus).options };
  const job = await milvusJob(milvus, 'pass', { key: 'id', target });
  const count = () => job.python('result = count(client, name)');
  let total = FIRST_ROWS;
  await job.python(CHANGE, { total, changed: 0 });
  await job.sync();
  for (let round = 0; round < ROUNDS; round++) {
    total += NEW_ROWS;
    await job.python(CHANGE, { total, changed: CHANGED_ROWS });
    await job.sync({ target: { file_size: '30KB', max_rate: '1500 rows/s' } });
    expect(await count()).toBe(total);
  }
  await sleep(SETTLE_MS);
  expect(await count()).toBe(total);
  expect(job.messages.filter((text) => text.includes('verify --repair'))).toEqual([]);
});
