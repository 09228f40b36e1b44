// The Parquet format itself: what other libraries write is read, and what is written they read.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folder, inProcess, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, syncAndVerifyApart } from '../../support/server.js';

const at = (name: string) => join(folder, name);

test('every type is read and written exactly, as pyarrow judges it', async () => {
  await python(`pq.write_table(awkward_table(), path)`, { path: at('awkward.parquet') });
  for (const compression of ['snappy', 'zstd', 'gzip', 'none']) {
    await syncAndVerify('awkward.parquet', `${compression}.parquet`, { 'target.compression': compression });
    const codec = await python(
      `
      same_table(pq.read_table(ours, page_checksum_verification=True), pq.read_table(theirs))
      result = pq.read_metadata(ours).row_group(0).column(0).compression`,
      { ours: at(`${compression}.parquet`), theirs: at('awkward.parquet') },
    );
    expect(codec).toBe(compression === 'none' ? 'UNCOMPRESSED' : compression.toUpperCase());
  }
});

test('DuckDB, Polars and pandas read the output, and its statistics skip no row', async () => {
  await python(`items(path, 5000)`, { path: at('items.lance') });
  await syncAndVerify('items.lance', 'parquet:items/', {
    'target.row_group_size': '20KB',
    'target.batch_bytes': '10KB',
  });
  await python(
    `
    import duckdb, glob, pandas
    expected = lance.dataset(source).to_table()
    [file] = glob.glob(path + "/*.parquet")
    groups = pq.read_metadata(file)
    assert groups.num_row_groups > 5
    for index in range(groups.num_row_groups):
        rows = pq.ParquetFile(file).read_row_group(index)
        for place, name in enumerate(["id", "title"]):
            statistics = groups.row_group(index).column(place).statistics
            same((statistics.min, statistics.max), (min(rows[name].to_pylist()), max(rows[name].to_pylist())))
    same(pl.read_parquet(path).to_dicts(), expected.to_pylist())
    same(pandas.read_parquet(path)["title"].tolist(), expected["title"].to_pylist())
    same(duckdb.sql(f"select id, vector from '{path}/*.parquet' where title = 'item 999'").fetchall(), [(999, [999, 999.5, 1000, 1000.5])])`,
    { path: at('items'), source: at('items.lance') },
  );
});

test('embeddings, which Snappy cannot shrink, are read by pyarrow, DuckDB and Polars', async () => {
  await python(
    `write(path, {"id": range(2000), "vector": pa.FixedSizeListArray.from_arrays(np.random.default_rng(2).standard_normal(2000 * 768, "f4"), 768)})`,
    { path: at('noise.lance') },
  );
  await syncAndVerifyApart('noise.lance', 'noise.parquet');
  await python(
    `
    import duckdb
    expected = lance.dataset(source).to_table()
    for table in pq.read_table(path, page_checksum_verification=True), duckdb.read_parquet(path).to_arrow_table(), pl.read_parquet(path).to_arrow():
        same_table(table.cast(expected.schema), expected)`,
    { path: at('noise.parquet'), source: at('noise.lance') },
  );
});

test('all page versions, encodings and codecs are read, with rows that cross pages', async () => {
  const count = await python(
    `
    os.mkdir(path)
    random = np.random.default_rng(3)
    def maybe(value):
        return None if random.random() < 0.2 else value
    def nested():
        words = lambda: [maybe("x" * int(n)) for n in random.integers(0, 60, random.integers(4))]
        item = lambda: {"a": maybe(int(random.integers(9))), "b": maybe(words())}
        return maybe([maybe(item()) for _ in range(random.integers(4))])
    def table(start, rows=3000):
        return pa.table({
            "id": np.arange(start, start + rows),
            "wide": random.integers(-2**63, 2**63 - 1, rows),
            "narrow": pa.array([maybe(int(n)) for n in random.integers(-2**31, 2**31 - 1, rows)], pa.int32()),
            "real": [maybe(n) for n in random.standard_normal(rows)],
            "flag": [maybe(bool(n)) for n in random.integers(0, 2, rows)],
            "word": [maybe(f"word {n}") for n in random.integers(0, 500, rows)],
            "money": pa.array([maybe(Decimal(int(n)) / 100) for n in random.integers(-10**8, 10**8, rows)], pa.decimal128(9, 2)),
            "vector": pa.FixedSizeListArray.from_arrays(pa.array(random.standard_normal(rows * 7, "f4")), 7),
            "nested": [nested() for _ in range(rows)],
        })
    delta = {"id": "DELTA_BINARY_PACKED", "wide": "DELTA_BINARY_PACKED", "narrow": "DELTA_BINARY_PACKED",
             "word": "DELTA_BYTE_ARRAY", "money": "DELTA_BYTE_ARRAY", "flag": "RLE"}
    split = {"wide": "BYTE_STREAM_SPLIT", "real": "BYTE_STREAM_SPLIT", "word": "DELTA_LENGTH_BYTE_ARRAY"}
    forms = [
        dict(compression="snappy", dictionary_pagesize_limit=2000),
        dict(compression="zstd", data_page_version="2.0", write_page_checksum=True, write_page_index=True),
        dict(compression="gzip", use_dictionary=False, column_encoding=delta),
        dict(compression="brotli", use_dictionary=False, column_encoding=split, data_page_version="2.0"),
        dict(compression="lz4", use_compliant_nested_type=False, store_decimal_as_integer=True),
        dict(compression="none", version="1.0", row_group_size=700),
    ]
    tables = [table(3000 * index) for index in range(len(forms))]
    for index, form in enumerate(forms):
        pq.write_table(tables[index], f"{path}/{index}.parquet", data_page_size=1000, write_batch_size=50, **form)
    pq.write_table(pa.concat_tables(tables), whole)
    result = 3000 * len(forms)`,
    { path: at('forms'), whole: at('whole.parquet') },
  );
  expect((await syncAndVerify('parquet:forms', 'forms.parquet')).rows.written).toBe(count);
  await python(`same_table(pq.read_table(ours), pq.read_table(whole))`, {
    ours: at('forms.parquet'),
    whole: at('whole.parquet'),
  });
});

test("Polars's, pandas's and DuckDB's own types are read", async () => {
  await python(
    `
    import duckdb, pandas
    os.chdir(folder)
    pl.DataFrame({"id": [1], "kind": pl.Series(["a"], dtype=pl.Enum(["b", "a"])), "list": [[0.5]],
                  "array": pl.Series([[1, 2]], dtype=pl.Array(pl.Float32, 2))}).write_parquet("polars.parquet")
    pandas.DataFrame({"id": [1], "kind": pandas.Categorical(["a"]), "n": pandas.array([None], "Int64"),
                      "at": pandas.to_datetime(["2024-01-02 03:04:05.000000006+01:00"])},
                     index=["row"]).to_parquet("pandas.parquet")
    duckdb.sql("""copy (select 1 id, uuid '00000000-0000-0000-0000-000000000001' u, '{"n": 12345678901234567890}'::json j,
        interval '1 month 2 days 3 ms' i, 1.50::decimal(4, 2) d, map {'k': 1} m, 18446744073709551615::ubigint big) to 'duckdb.parquet'""")`,
    { folder },
  );
  const firstRow = async (name: string) =>
    /"first_rows":\[(.*)\]/.exec((await inProcess('inspect', name, '--json')).stdout)![1];
  expect(await firstRow('polars.parquet')).toBe('{"id":1,"kind":"a","list":[0.5],"array":[1,2]}');
  expect(await firstRow('pandas.parquet')).toBe(
    '{"id":1,"kind":"a","n":null,"at":"2024-01-02T02:04:05.000000006Z","__index_level_0__":"row"}',
  );
  expect(await firstRow('duckdb.parquet')).toBe(
    '{"id":1,"u":"00000000-0000-0000-0000-000000000001","j":{"n":12345678901234567890},' +
      '"i":{"months":1,"days":2,"milliseconds":3},"d":"1.50","m":{"k":1},"big":18446744073709551615}',
  );
});

test('INT96 times keep any year, or their nanoseconds, and never lose one for the other', async () => {
  await python(
    `
    os.chdir(folder)
    for name, column in {"far": pa.array([dt.datetime(1, 1, 1), dt.datetime(9999, 12, 31, 0, 0, 0, 5)]), "fine": pa.array([1, -1], pa.timestamp("ns"))}.items():
        pq.write_table(pa.table({"at": column}), f"{name}.parquet", use_deprecated_int96_timestamps=True)`,
    { folder },
  );
  const times = async (...words: string[]) => (await inProcess('inspect', ...words, '--json')).json;
  expect((await times('far.parquet')).first_rows).toEqual([
    { at: '0001-01-01T00:00:00.000000' },
    { at: '9999-12-31T00:00:00.000005' },
  ]);
  expect((await times('fine.parquet')).error.message).toContain('source.int96: ns');
  expect((await times('fine.parquet', '--set', 'int96=ns')).first_rows[1]).toEqual({
    at: '1969-12-31T23:59:59.999999999',
  });
  expect((await times('far.parquet', '--set', 'int96=ns')).error.message).toContain('source.int96: us');
});

test('a value that Parquet cannot hold is a bad row, and a type that it cannot hold is refused', async () => {
  await python(
    `
    write(times, {"id": [1, 2, 3], "vector": pa.array([[1, 2], None, [3, 4]], pa.list_(pa.float32(), 2)),
                  "at": pa.array([[0], [1], [0, 2**62]], pa.list_(pa.timestamp("s")))})
    write(scaled, {"id": [1], "price": pa.array([Decimal("1e3")], pa.decimal128(5, -2))})`,
    { times: at('times.lance'), scaled: at('scaled.lance') },
  );
  const stopped = await run('sync', 'times.lance', 'times.parquet');
  expect(stopped.json.error.message).toBe('row id=3, column "at": a time is too far from 1970 for Parquet');
  expect((await run('sync', 'times.lance', 'times.parquet', { max_rejects: 1 })).json.rows).toMatchObject({
    written: 2,
    rejected: 1,
  });
  await python(`same(pq.read_table(path)["vector"].to_pylist(), [[1, 2], None])`, {
    path: at('times.parquet'),
  });
  const refused = await run('plan', 'scaled.lance', 'scaled.parquet');
  expect([refused.code, refused.json.error.message]).toEqual([
    2,
    'column "price" is decimal(5, -2), which Parquet cannot hold',
  ]);
});

describe('a damaged file leaves the target as it was', () => {
  const flip = (bytes: Buffer) => bytes.fill(bytes[200] ^ 1, 200, 201);
  test.each([
    ['cut off', (bytes: Buffer) => bytes.subarray(0, -100), 2, 'is cut off'],
    ['empty', () => Buffer.alloc(0), 2, 'is empty'],
    ['text', () => Buffer.from('id,title\n1,a\n2,b\n'), 2, 'is not a Parquet file'],
    [
      'a footer of noise',
      (bytes: Buffer) => bytes.fill(0xff, bytes.length - 900, bytes.length - 8),
      2,
      'cannot read the footer',
    ],
    ['one bit of a page', flip, 4, 'row group 0, column "id": a page does not match its checksum'],
  ])('%s', async (_name, damage, code, message) => {
    await python(
      `pq.write_table(pa.table({"id": range(500), "a": range(500), "b": range(500)}), path, write_page_checksum=True)`,
      { path: at('source.parquet') },
    );
    expect((await run('sync', 'source.parquet', 'kept.parquet')).code).toBe(0);
    const before = readFileSync(at('kept.parquet'));
    writeFileSync(at('source.parquet'), damage(readFileSync(at('source.parquet'))));
    const failure = await run('sync', 'source.parquet', 'kept.parquet');
    expect([failure.code, failure.json.error.message]).toEqual([code, expect.stringContaining(message)]);
    expect(readFileSync(at('kept.parquet')).equals(before)).toBe(true);
  });
});
