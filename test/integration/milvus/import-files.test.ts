// mjson, and Parquet with `layout: milvus`, as Python reads them. pymilvus's BulkWriter shows the form of each type.
import { join } from 'node:path';
import { inspect, sync, verify } from 'vecferry';
import { expect, test } from 'vitest';
import { folder, fresh, save, sharedFile } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, syncAndVerifyApart } from '../../support/server.js';

const options = { cwd: folder };

const EVERY_VECTOR = `
  half = np.array([[0.1, -2], [65504, 6e-8]], "f2")
  brain = np.array([[0.1, -2], [3e38, 1]], ml_dtypes.bfloat16)
  given = [
    {"id": 2**63 - 1, "doc": {"a": [1]}, "f32": [0.1, 2.0], "bits": bytes([255, 1]), "i8": np.array([-128, 127], "i1"),
     "f16": half[0], "bf16": brain[0], "sparse": {3: 0.1, 4000000000: 2.0}, "tags": ["a"], "note": None, "color": "red"},
    {"id": -1, "doc": {}, "f32": [-0.0, 1e-30], "bits": bytes([0, 2]), "i8": np.array([0, 1], "i1"),
     "f16": half[1], "bf16": brain[1], "sparse": {0: 1.5}, "tags": [], "note": "猫"}]
  column = lambda name: [row[name] for row in given]`;

const WRITE_EVERY_VECTOR = `${EVERY_VECTOR}
  fixed = lambda values, kind: pa.FixedSizeListArray.from_arrays(pa.array(np.ravel(values), kind), 2)
  sparse = [{"indices": list(row), "values": list(row.values())} for row in column("sparse")]
  pq.write_table(pa.table({
    "id": column("id"), "doc": pa.array(map(json.dumps, column("doc")), pa.json_()), "f32": fixed(column("f32"), pa.float32()),
    "bits": fixed([list(bits) for bits in column("bits")], pa.uint8()), "i8": fixed(column("i8"), pa.int8()),
    "f16": fixed(half, pa.float16()), "bf16": fixed(brain.astype("f4"), pa.float32()),
    "sparse": pa.array(sparse, pa.struct({"indices": pa.list_(pa.uint32()), "values": pa.list_(pa.float32())})),
    "tags": pa.array(column("tags"), pa.large_list(pa.large_string())), "note": pa.array(column("note")).dictionary_encode(),
    "$meta": ['{"color": "red"}', None]}), path)`;

const BULK_WRITER = `${EVERY_VECTOR}
  from pymilvus.bulk_writer import BulkFileType, LocalBulkWriter
  schema = MilvusClient.create_schema(enable_dynamic_field=True)
  schema.add_field("id", DataType.INT64, is_primary=True).add_field("doc", DataType.JSON)
  for field, kind, dim in [("f32", "FLOAT", 2), ("bits", "BINARY", 16), ("i8", "INT8", 2), ("f16", "FLOAT16", 2), ("bf16", "BFLOAT16", 2)]:
      schema.add_field(field, getattr(DataType, kind + "_VECTOR"), dim=dim)
  schema.add_field("sparse", DataType.SPARSE_FLOAT_VECTOR)
  schema.add_field("tags", DataType.ARRAY, element_type=DataType.VARCHAR, max_capacity=4, max_length=4)
  schema.add_field("note", DataType.VARCHAR, max_length=4, nullable=True)
  writer = LocalBulkWriter(schema, path + ".theirs", file_type=getattr(BulkFileType, form))
  for row in given:
      writer.append_row(dict(row))
  writer.commit()
  [[theirs]] = writer.batch_files
  pairs = lambda sparse: {int(i): np.float32(v) for i, v in (zip(*sparse.values()) if "indices" in sparse else sparse.items())}`;

const BFLOAT = { 'target.types': { bf16: 'bfloat16_vector' } };

test('layout: milvus gives every type the form that BulkWriter does, and reads back as that type', async () => {
  const path = join(folder, `${fresh().name}.parquet`);
  await python(WRITE_EVERY_VECTOR, { path });
  await syncAndVerify(path, `${path}.out.parquet`, { 'target.layout': 'milvus', ...BFLOAT });
  await python(
    `${BULK_WRITER}
  ours, theirs = pq.read_table(path + ".out.parquet"), pq.read_table(theirs)
  same(ours.column_names, theirs.column_names)
  for field in ours.schema:
      read = {"doc": json.loads, "$meta": json.loads, "sparse": lambda text: pairs(json.loads(text))}.get(field.name, repr)
      same([read(value) for value in ours[field.name].to_pylist()], [read(value) for value in theirs[field.name].to_pylist()])
  kinds = [str(field.type).replace("item: ", "").replace("element: ", "") for field in ours.schema]
  same(kinds, ["int64", "string", "list<float>", "list<uint8>", "list<int8>", "list<uint8>", "list<uint8>", "string",
               "list<string>", "string", "string"])`,
    { path, form: 'PARQUET' },
  );
  const { columns, first_rows: rows } = await inspect(`${path}.out.parquet`);
  expect(columns.slice(1, 7).map(({ type }) => type)).toEqual([
    'json',
    'float32[2]',
    'uint8[2]',
    'int8[2]',
    'float16[2]',
    'bfloat16[2]',
  ]);
  expect(rows[1]).toMatchObject({
    f16: [65504, 2 ** -24],
    sparse: { indices: [0], values: [1.5] },
    $meta: {},
  });
});

test('mjson gives every type the value that BulkWriter does', async () => {
  const path = join(folder, `${fresh().name}.parquet`);
  await python(WRITE_EVERY_VECTOR, { path });
  await syncAndVerifyApart(path, `mjson:${path}.json`, BFLOAT);
  await python(
    `${BULK_WRITER}
  read = {"sparse": pairs, **dict.fromkeys(["f32", "f16", "bf16"], lambda values: np.float32(values).tobytes())}
  ours, theirs = ([{name: read.get(name, repr)(value) for name, value in row.items()} for row in json.load(open(file))["rows"]]
                  for file in (path + ".json", theirs))
  same(ours, theirs)`,
    { path, form: 'JSON' },
  );
});

test("mjson has NumPy's shortest digits for any float32, rolls by size, and reads back with exact keys", async () => {
  const { path } = fresh();
  await python(
    `
    random = np.random.default_rng(3)
    edges = np.float32([2.0**n for n in range(-149, 128)] + [10.0**n for n in range(-45, 39)] + [7.038531e-26])
    values = np.concatenate([edges, np.nextafter(edges, np.float32(0)), np.nextafter(edges, np.float32("inf")),
                             random.integers(0, 2**32, 30000, "u4").view("f4"), random.standard_normal(30000, "f4")])
    values = values[np.isfinite(values)][:60000]
    write(path, {"id": np.arange(600) + 2**62, "v": pa.FixedSizeListArray.from_arrays(pa.array(values), 100)})`,
    { path },
  );
  await syncAndVerify(path, `mjson:${path}.out/`, { 'target.file_size': '200KB' });
  await sync(
    { source: { uri: `mjson:${path}.out/`, types: { v: 'float32[100]' } }, target: `${path}.back.lance` },
    options,
  );
  await python(
    `
    files = sorted(f"{path}.out/{name}" for name in os.listdir(path + ".out") if name.endswith(".json"))
    assert len(files) >= 3 and max(map(os.path.getsize, files)) <= 200_000, files
    texts = [text for file in files for row in json.load(open(file), parse_float=str)["rows"] for text in row["v"]]
    table = lance.dataset(path).to_table()
    digits = lambda text: len(Decimal(text).normalize().as_tuple().digits)
    for text, value in zip(texts, table["v"].combine_chunks().flatten().to_numpy(), strict=True):
        below, above = (Decimal(float(np.nextafter(value, np.float32(end)))) for end in ("-inf", "inf"))
        assert 2 * Decimal(text) >= below + Decimal(float(value)) and 2 * Decimal(text) <= above + Decimal(float(value)), text
        assert digits(text) <= digits(str(value)) + (str(value) == "7.038531e-26"), (text, value)
    same_table(lance.dataset(path + ".back.lance").to_table(), table)`,
    { path },
  );
});

test("both take a collection's limits and options, and verify sees an edit", async () => {
  const { path } = fresh();
  await python(`items(path, 3, title=["a", None, "long"], small=pa.array([1, 2, 3], "u1"))`, { path });
  const limits = { milvus_version: '2.3.5', types: { title: 'varchar(3)' }, dynamic: true };
  const job = { source: path, target: { uri: `mjson:${path}.json`, ...limits } };
  await expect(sync(job, options)).rejects.toThrow(/id=1.*Milvus 2.3.5 has no nullable fields/);
  job.target.nulls = { title: '' };
  await expect(sync(job, options)).rejects.toThrow(/id=2.*4 bytes/);

  job.target.types.title = 'varchar(4)';
  await sync(job, options);
  await sync({ source: path, target: { ...job.target, uri: `${path}.parquet`, layout: 'milvus' } }, options);
  await python(
    `
    table = pq.read_table(path + ".parquet")
    same((table["$meta"].to_pylist(), table["small"].type), (["{}"] * 3, pa.int16()))
    text = open(path + ".json").read()
    same(json.loads(text)["rows"][1], {"id": 1, "title": "", "vector": [1, 1.5, 2, 2.5], "small": 2, "$meta": {}})
    with open(path + ".json", "w") as file:
        file.write(text.replace("3.5", "3.25"))`,
    { path },
  );
  expect((await verify(job, options)).rows).toMatchObject({ matching: 2, different: 1 });
  await expect(
    sync({ source: path, target: { uri: 'a.parquet', dynamic: true } }, options),
  ).rejects.toMatchObject({
    hint: expect.stringContaining('layout: milvus'),
  });
});

test('the mjson source takes what Milvus does, and refuses rows that Milvus would not come to', async () => {
  for (const text of ['{"Rows": [{"id": 9007199254740993}]}', '[{"id": 9007199254740993}]']) {
    expect((await inspect(`mjson:${save('one.json', text)}`, options)).first_rows).toEqual([
      { id: 2n ** 53n + 1n },
    ]);
  }
  const more = save('more.json', '{"rows": [{"id": 1}], "rows2": [{"id": 2}]}');
  await expect(inspect(`mjson:${more}`, options)).rejects.toThrow('goes on after its "rows"');
});

test("the mjson source reads the Spark connector's samples as Python does", async ({ skip }) => {
  const samples = sharedFile('milvus-binlogs/insert_demo', skip);
  for (const name of ['binary_vector_demo', 'data', 'data_double', 'dim32_1k', 'sparse_demo.sample.100']) {
    const [path, out] = [join(samples, `${name}.json`), join(folder, `${name}.jsonl`)];
    await sync({ source: `mjson:${path}`, target: out, key: [] }, options);
    await python(
      `
      text = open(path).read()
      given = json.loads(text) if text.startswith("[") else [json.loads(line) for line in text.splitlines() if line]
      same([json.loads(line) for line in open(out)], given)`,
      { path, out },
    );
  }
});
