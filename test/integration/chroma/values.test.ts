// What Chroma's own client finds in a collection that vecferry wrote, and what vecferry makes of the client's.
import { describe, expect, test } from 'vitest';
import { startChroma } from '../../servers/chroma.js';
import { useChroma } from '../../support/chroma.js';
import { fresh, inspected, readRejects, run, save } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, syncAndVerifyApart } from '../../support/server.js';

// A server of its own: lists outlive a dropped collection there, and turn up in other tests' rows.
const chroma = useChroma(() => startChroma());

async function table(columns: string) {
  const { name, path } = fresh();
  const write = (given: string) => python(`write(path, ${given}, mode="overwrite")`, { path });
  await write(columns);
  return { name, path, at: chroma.at(name), write };
}

const stored = (name: string) =>
  chroma.python(
    `found = get(client, name).get(); result = dict(zip(found["ids"], zip(found["documents"], found["metadatas"])))`,
    { name },
  );

async function expectBack(at: string, path: string, key = 'id') {
  const back = fresh().path;
  await syncAndVerify(at, back, { 'target.copy_schema': false });
  await python(`same_table(lance.dataset(back).to_table(), lance.dataset(path).to_table(), key)`, {
    path,
    back,
    key,
  });
}

describe('a table comes back as it was', () => {
  test('with awkward values of every type', async () => {
    const { name, path } = fresh();
    await python(`lance.write_dataset(awkward_table(), path)`, { path });
    await syncAndVerifyApart(path, chroma.at(name), { 'target.embedding': 'vector' });
    await expectBack(chroma.at(name), path);
  });

  test('with doubles that Chroma rounds, which filters still find', async () => {
    const { name, path, at } = await table(`{"id": range(3000), "vector": vectors(3000),
      "x": (r := np.random.default_rng(1)).normal(size=3000) * 10.0 ** r.integers(-30, 30, 3000),
      "y": r.random(3000), "z": r.random(3000, "f4").astype("f8") * 1000}`);
    await syncAndVerify(path, at, { 'target.index.params.ef_construction': 4 });
    await expectBack(at, path);
    const found = await chroma.python(
      `result = len(get(client, name).get(where={"y": {"$gt": 0.5}})["ids"])`,
      { name },
    );
    expect(found).toBe(await python(`result = lance.dataset(path).count_rows("y > 0.5")`, { path }));
  });

  test.for([
    [
      'a UUID',
      'k',
      'pa.array([uuid.UUID(int=n).bytes for n in (1, 2)], pa.uuid())',
      '00000000-0000-0000-0000-000000000001',
    ],
    ['two columns', 'k,n', `["a,b", '"']`, '["a,b","0"]'],
    ['none', '', '["a", "a"]', undefined],
  ])('with %s as its key', async ([, key, values, id]) => {
    const { name, path, at } = await table(`{"n": range(2), "k": ${values}, "vector": vectors(2)}`);
    await syncAndVerify(path, at, key ? { key } : {});
    await expectBack(at, path, 'n');
    expect(Object.keys(await stored(name))).toContain(id ?? 'row-0');
    if (key) {
      expect((await run('verify', path, at, {}, '--recall')).json.recall).toMatchObject([{ recall: 1 }]);
    }
  });
});

test('columns become the document and metadata that can be filtered on', async () => {
  const { name, path, at } =
    await table(`{"id": [1, 2], "code": ["x" * 40, "y"], "title": ["Red shoes", None],
    "price": pa.array([Decimal("9.50"), Decimal("20")], pa.decimal128(6, 2)), "weight": pa.array([2, 0.1], pa.float32()),
    "seen": pa.array([5, 2**60], pa.timestamp("ns")), "tags": [["a", "b"], []], "$partition": ["p", "q"], "vector": vectors(2)}`);
  await syncAndVerify(path, at);
  await chroma.python(
    `
    same(rows(client, name)["1"][::3], ("Red shoes", repr(sorted(
        {"code": "x" * 40, "price": 9.5, "weight": 2.0, "seen": 5, "tags": ["a", "b"], "_$partition": "p"}.items()))))
    for where in {"price": {"$gt": 10}}, {"weight": 0.1}, {"seen": {"$gt": 2**60 - 1}}, {"tags": {"$not_contains": "a"}}:
        same(get(client, name).get(where=where)["ids"], ["2"])`,
    { name },
  );
  await expectBack(at, path);
  expect((await run('sync', path, at, { 'target.document': 'code' })).json.error.message).toContain(
    'holds "code" as code',
  );
  await syncAndVerify(path, at, { 'target.document': 'none', mode: 'replace' });
  expect((await stored(name))[1]).toMatchObject([null, { title: 'Red shoes' }]);
});

test('a value that became null goes, and a key that the job does not supply stays', async () => {
  const { name, path, at, write } = await table(
    `{"id": [1, 2], "text": ["a", "b"], "n": [1, 2], "tags": [["x"], []], "vector": vectors(2)}`,
  );
  await syncAndVerify(path, at);
  await chroma.python(`get(client, name).update(["1", "2"], metadatas=[{"theirs": 1}, {"theirs": 2}])`, {
    name,
  });
  await write(
    `{"id": [1, 2], "text": [None, "c"], "n": [None, 3], "tags": pa.array([None, None], pa.list_(pa.string())), "vector": vectors(2)}`,
  );
  await syncAndVerify(path, at);
  expect(await stored(name)).toEqual({
    1: ['', { theirs: 1, 'vecferry:null:#document': true }],
    2: ['c', { n: 3, theirs: 2 }],
  });
  expect((await inspected(at)).first_rows[0]).toMatchObject({ text: null, $meta: { theirs: 1 } });

  await write(`{"id": [1, 2], "text": ["", "c"], "n": [None, 3], "vector": vectors(2)}`);
  await syncAndVerify(path, at);
  expect((await stored(name))[1]).toEqual(['', { theirs: 1 }]);
});

test('a payload becomes metadata keys, loses those that went, and comes back whole', async () => {
  const odd =
    '{"":1,"#a":2,"big":18446744073709551615,"chroma:document":null,"e":[],"m":[1,"a"],"n":{"a":[1]},"nil":null,"z":-0.0}';
  const columns = (first: string) =>
    `{"id": [1, 2], "vector": vectors(2), "$meta": pa.array(${JSON.stringify([first, odd])}, pa.json_())}`;
  const { name, path, at, write } = await table(columns('{"a":1,"b":[1.5],"c":{"d":1}}'));
  await syncAndVerify(path, at);
  await write(columns('{"a":2.0,"c":"plain"}'));
  await syncAndVerify(path, at);
  await chroma.python(`same(rows(client, name)["1"][3], repr([("a", 2.0), ("c", "plain")]))`, { name });
  await expectBack(at, path);

  await chroma.python(`get(client, name).update(["2"], metadatas=[{"e": ["theirs"], "z": 4.5}])`, { name });
  expect((await inspected(at)).first_rows[1].$meta).toMatchObject({ e: ['theirs'], z: 4.5 });
});

test('what Chroma would refuse or spoil is a bad row', async () => {
  const { path, at } = await table(`{"id": ["ok", "", "nan", "null", "huge", "tiny", "short", "zero"],
    "vector": pa.array([[1, 2], [1, 2], [np.nan, 1], None, [1e20, 1], [1e-25, 0], [1], [0, 0]], pa.list_(pa.float32()))}`);
  const rejects = `${path}.jsonl`;
  const { json, stderr } = await run('sync', path, at, {
    'target.metric': 'COSINE',
    max_rejects: 9,
    rejects,
  });
  expect(json.rows, stderr).toMatchObject({ written: 2, rejected: 6 });
  expect(
    readRejects(rejects)
      .map(({ reason }) => reason)
      .join('\n'),
  ).toMatch(/empty.*NaN.*null.*cosine.*cosine.*1 item/s);
});

test('a second vector needs a choice and is kept, and none is refused', async () => {
  const { path, at, write } = await table(`{"id": [1, 2], "a": vectors(2), "b": vectors(2, 3)}`);
  expect((await run('sync', path, at)).json.error.hint).toContain('target.embedding=a');
  await syncAndVerify(path, at, { 'target.embedding': 'b', 'target.metric': 'L2' });
  await expectBack(at, path);
  await write(`{"id": [1]}`);
  expect((await run('sync', path, chroma.at('none'))).json.error.hint).toContain('embed_text');
});

test('under cosine, verify allows for the last bit and no more, as does an append that finds its rows there', async () => {
  const values = 'np.random.default_rng(2).normal(size=(500, 64)) * np.logspace(-12, 12, 500)[:, None]';
  const { name, path, at } = await table(
    `{"id": range(500), "vector": pa.array(list((${values}).astype("f4")), pa.list_(pa.float32(), 64))}`,
  );
  await syncAndVerify(path, at, { 'target.metric': 'COSINE' });
  const worst = await chroma.python(
    `
    given, found = (${values}).astype("f4"), get(client, name).get(include=["embeddings"])
    result = np.abs(found["embeddings"].astype("f4").astype("f8") / given[[int(id) for id in found["ids"]]] - 1).max()`,
    { name },
  );
  expect(worst).toBeGreaterThan(0);
  expect(worst).toBeLessThan(3 * 2 ** -24);
  expect(
    (await run('sync', path, at, { 'target.metric': 'COSINE', mode: 'append', state: `${path}.state` })).json
      .rows,
  ).toMatchObject({ written: 0, rejected: 0 });
  await chroma.python(
    `c = get(client, name); c.update(["7"], c.get(["7"], include=["embeddings"])["embeddings"] * 1.000002)`,
    { name },
  );
  expect((await run('verify', path, at, { 'target.metric': 'COSINE' })).json.rows.different).toBe(1);
});

test("the client's collection is read as id, document, embedding and $meta, and copied exactly", async () => {
  const [{ name, path }, copy] = [fresh(), fresh().name];
  await chroma.python(
    `
    made = create(client, name, metadata={"hnsw:space": "ip", "hnsw:M": 24, "hnsw:search_ef": 50, "owner": "me", "rate": 1.0})
    metadata = [{"source": "a.pdf", "page": 2**63 - 1, "score": 1.0, "tags": [1.0, 2.5]}, None, {"page": "iv"}]
    made.add(["007", "b\\n", "c"], [[0.1, -0.0], [3, 4], [1e-40, 1e30]], metadata, ["one", None, ""], uris=[None, "u", None])`,
    { name },
  );
  await syncAndVerify(chroma.at(name), chroma.at(copy));
  await chroma.python(
    `
    same(rows(client, copy), rows(client, name))
    same(get(client, copy).configuration_json["hnsw"], get(client, name).configuration_json["hnsw"])
    kept = get(client, copy).metadata
    same(repr([kept[key] for key in ("owner", "rate", "hnsw:space")]), "['me', 1.0, 'ip']")`,
    { name, copy },
  );
  await syncAndVerify(chroma.at(name), path);
  await python(
    `
    table = lance.dataset(path).to_table()
    same(table.column_names, ["id", "document", "embedding", "$meta", "uri"])
    same(json.loads(table["$meta"][0].as_py()), {"source": "a.pdf", "page": 2**63 - 1, "score": 1.0, "tags": [1.0, 2.5]})`,
    { path },
  );
});

test('a vector that Chroma has destroyed is a bad row, and not zeros', async () => {
  const { name, path } = fresh();
  await chroma.python(
    `
    made = create(client, name, metadata={"hnsw:space": "cosine"})
    made.add(["a", "huge", "b"], [[1, 0], [3e38, 3e38], [0, 1]], documents=["é", "猫", '"embeddings":[[1]]'])`,
    { name },
  );
  const rejects = `${path}.jsonl`;
  const { json, stderr } = await run('sync', chroma.at(name), path, { max_rejects: 1, rejects });
  expect(json.rows, stderr).toMatchObject({ written: 2, rejected: 1 });
  expect(readRejects(rejects)).toMatchObject([{ key: { id: 'huge' }, column: 'embedding' }]);
  await python(
    `
    found = lance.dataset(path).to_table(["document", "embedding"]).to_pydict()
    same(found, {"document": ["é", '"embeddings":[[1]]'], "embedding": [[1, 0], [0, 1]]})`,
    { path },
  );
  // The hint says to write the row again.
  await chroma.python(`get(client, name).upsert(["huge"], [[-1, 0]])`, { name });
  expect((await run('sync', chroma.at(name), path)).json.rows).toMatchObject({ written: 1, rejected: 0 });
});

test('a new row does not inherit the lists of a dropped collection', async () => {
  const { name } = fresh();
  const inherited = await chroma.python(
    `
    create(client, "gone").add(["a", "b"], [[1, 2]] * 2, [{"old": [1]}] * 2)
    client.delete_collection("gone")
    create(client, "heir").add(["a"], [[1, 2]])
    result = get(client, "heir").get()["metadatas"]`,
  );
  expect(inherited, 'Chroma no longer has this fault').toEqual([{ old: [1] }]);
  await syncAndVerify(save('heir.jsonl', '{"id": 1, "vector": [0.5, 1.5]}'), chroma.at(name));
  expect(await stored(name)).toEqual({ 1: [null, null] });
});
