// The connectors together.
import { join } from 'node:path';
import { inspect, plan, sync, verify } from 'vecferry';
import { describe, expect, test } from 'vitest';
import { startLite3, startMilvus } from '../../servers/milvus.js';
import { startMysql } from '../../servers/mysql.js';
import { startS3 } from '../../servers/s3.js';
import { useChroma } from '../../support/chroma.js';
import { folder, fresh } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, useServer } from '../../support/server.js';

const s3 = useServer(startS3);
const mysql = useServer(startMysql);
const milvus = useServer(startMilvus);
const lite = useServer(startLite3);
const chroma = useChroma();
const inMysql = (name: string) => `mysql://root@127.0.0.1:${mysql.port}/test/${name}`;

async function expectTripToKeepAll(milvus: string, nulls: boolean) {
  const [first, last] = [fresh(), fresh()];
  const parquet = `parquet:s3://lake/${first.name}/`;
  await python(`lance.write_dataset(awkward_table(nulls), path)`, { path: first.path, nulls });
  await syncAndVerify(first.path, milvus, { 'target.types': { uint64: 'varchar' } });
  await syncAndVerify(milvus, parquet, { 'target.s3': s3.options });
  await syncAndVerify(parquet, inMysql(first.name), { 'source.s3': s3.options });
  await syncAndVerify(inMysql(first.name), last.path);
  await python(
    `
    before, after = lance.dataset(first).to_table(), lance.dataset(last).to_table()
    same_table(after, before)
    assert after.equals(before)`,
    { first: first.path, last: last.path },
  );
}

describe('awkward values of every type come back equal from Lance, Milvus, Parquet on S3, MySQL and Lance', () => {
  test('through Milvus 2.3.5, which has no nulls', () => expectTripToKeepAll(milvus.at('trip'), false));
  test('through Milvus Lite 3, with a null in every column', () =>
    expectTripToKeepAll(lite.at('trip'), true));
});

const KINDS = {
  Lance: (name: string) => join(folder, `${name}.lance`),
  Milvus: (name: string) => lite.at(name),
  // Under cosine, which a file's vectors would get, Chroma rounds the last bit.
  Chroma: (name: string, isTarget: boolean) => ({ uri: chroma.at(name), ...(isTarget && { metric: 'L2' }) }),
  MySQL: inMysql,
  Parquet: (name: string) => ({ uri: `s3://lake/${name}.parquet`, s3: s3.options }),
  CSV: (name: string) => join(folder, `${name}.csv`),
  JSON: (name: string) => ({ uri: `s3://lake/${name}.json`, s3: s3.options }),
  'JSON Lines': (name: string) => join(folder, `${name}.jsonl`),
};

test.each(Object.keys(KINDS))(
  '%s is planned, synced and verified into every kind, which inspect then shows',
  async (kind) => {
    const { name, path } = fresh();
    const source = KINDS[kind](`${name}_source`);
    await python(
      `write(path, {"id": [2**53 + 1, 2**53 + 2], "title": ['007', 'a,"b"\\n猫'], "vector": vectors(2)})`,
      { path },
    );
    await sync({ source: path, target: KINDS[kind](`${name}_source`, true) }, { cwd: folder });
    for (const [other, at] of Object.entries(KINDS)) {
      const copy = fresh().name;
      const job = { source, target: at(copy, true) };
      expect((await plan(job, { cwd: folder })).rows.written, other).toBe(2);
      expect((await sync(job, { cwd: folder })).rows.written, other).toBe(2);
      expect((await verify(job, { cwd: folder })).rows.matching, other).toBe(2);
      expect((await inspect(at(copy))).first_rows, other).toEqual([
        { id: 2n ** 53n + 1n, title: '007', vector: [0, 0.5, 1, 1.5] },
        { id: 2n ** 53n + 2n, title: 'a,"b"\n猫', vector: [1, 1.5, 2, 2.5] },
      ]);
    }
  },
);

test("Milvus's dynamic field is Chroma's metadata, in both directions", async () => {
  const [first, middle, last, own] = [fresh().name, fresh().name, fresh().name, fresh().name];
  await milvus.python(
    `
    create(client, first, ITEM_FIELDS, enable_dynamic_field=True)
    client.insert(first, [{"id": 1, "title": "a b", "vector": [1, 2, 3, 4], "page": 2**62, "more": {"a": []}}])`,
    { first },
  );
  await syncAndVerify(milvus.at(first), chroma.at(middle));
  await syncAndVerify(chroma.at(middle), milvus.at(last));
  await chroma.python(
    `
    same(get(client, middle).get(where={"page": 2**62})["documents"], ["a b"])
    create(client, own).add(["x"], [[1, 2]], [{"source": "a.pdf"}], ["words"])`,
    { middle, own },
  );
  await syncAndVerify(chroma.at(own), milvus.at(own));
  await milvus.python(
    `
    same(rows(client, last), rows(client, first))
    same(rows(client, own, filter='source == "a.pdf"'), [{"id": "x", "document": "words", "embedding": [1, 2], "source": "a.pdf"}])`,
    { first, last, own },
  );
});
