// JSON arrays and JSON Lines as others write and read them. Python writes the inputs and reads the outputs.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, run, save } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, syncAndVerifyApart } from '../../support/server.js';

const at = (name: string) => join(folder, name);
const textOf = (name: string) => readFileSync(at(name), 'utf8');

test('layouts and encodings unite, with a key and a type from the last line of the last file', async () => {
  await python(
    String.raw`
    import gzip, os, pandas
    os.mkdir(path)
    row = lambda id: {'id': id, 'text': 'Größe 5 €', 'n': 1, 'meta': {'k': [id]}}
    def save(name, text, encoding='utf-8', pack=bytes):
        open(f'{path}/{name}', 'wb').write(pack(text.encode(encoding)))
    save('0.json', json.dumps([row(0)], indent=2, ensure_ascii=False), 'utf-16')
    save('1.JSON', json.dumps({'rows': [row(1)]}, ensure_ascii=False))
    save('2.json', json.dumps(row(2)) + '\r\n\r\n', 'utf-8-sig')
    save('3.ndjson.gz', json.dumps([row(3)]), pack=gzip.compress)
    pandas.DataFrame([row(4)]).to_json(f'{path}/4.jsonl', orient='records', lines=True)
    last = {'id': 9999999999999999, 'n': float('nan'), 'meta': {'k': None}, 'late': True}
    save('5.jsonl', ''.join(json.dumps(each) + '\n' for each in [*map(row, range(5, 30_000)), last]))`,
    { path: at('saved') },
  );
  await syncAndVerify('json:saved/', 'saved.parquet');
  await python(
    `
    *rows, last = pq.read_table(path).to_pylist()
    same(rows, [dict(id=id, text='Größe 5 €', n=1.0, meta={'k': [id]}, late=None) for id in range(30_000)])
    assert np.isnan(last.pop('n'))
    same(last, dict(id=9999999999999999, text=None, meta={'k': None}, late=True))`,
    { path: at('saved.parquet') },
  );
});

test('every type is written, verified and read back, and an edited value is found', async () => {
  await python(`pq.write_table(awkward_table(), path)`, { path: at('awkward.parquet') });
  await syncAndVerify('awkward.parquet', 'awkward.json.gz');
  await syncAndVerifyApart('awkward.parquet', 'awkward.jsonl');
  const { json: schema } = await run('plan', 'awkward.parquet', 'unused.jsonl');
  const types = Object.fromEntries(
    schema.columns.map(({ column, type }) => [column, type.replace('odd name', '"odd name"')]),
  );
  await syncAndVerify('awkward.json.gz', 'back.parquet', { 'source.types': types });
  await python(
    `
    import duckdb, gzip, pandas, pyarrow.json
    table, back = pq.read_table(f'{path}/awkward.parquet'), pq.read_table(f'{path}/back.parquet')
    same([name for name in table.column_names if not back[name].cast(table[name].type).equals(table[name])], [])
    lines = f'{path}/awkward.jsonl'
    rows = [json.loads(line) for line in open(lines)]
    same(json.load(gzip.open(f'{path}/awkward.json.gz')), rows)
    for name in 'id', 'flag', 'uint64', 'float64', 'text', 'tags', 'counts', 'grid':
        same([row[name] for row in rows], table[name].to_pylist())
    same([row['float32'] for row in rows], [x if x is None else float(str(np.float32(x))) for x in table['float32'].to_pylist()])
    plain = pa.schema([table.schema.field(name) for name in ('id', 'uint64', 'text', 'tags', 'decimal', 'micros')])
    options = pa.json.ParseOptions(explicit_schema=plain, unexpected_field_behavior='ignore')
    same(pa.json.read_json(lines, parse_options=options).to_pylist(), table.select(plain.names).to_pylist())
    same([id for id, in duckdb.sql(f"select id from read_json('{lines}')").fetchall()], table['id'].to_pylist())
    same(pandas.read_json(lines, lines=True, dtype=False, convert_dates=False)['id'].tolist(), table['id'].to_pylist())`,
    { path: folder },
  );

  save(
    'awkward.jsonl',
    textOf('awkward.jsonl')
      .replace('"vector":[0.1,', '"vector":[0.10000001,')
      .replace('"007"', 'null')
      .replace('"int8":1,', '"int8":"1",'),
  );
  const { code, json } = await run('verify', 'awkward.parquet', 'awkward.jsonl');
  expect([code, json.samples.flatMap(({ columns }) => columns.map(({ column }) => column)).sort()]).toEqual([
    3,
    ['int8', 'text', 'vector'],
  ]);
});

test('NaN and infinity are named, early or late, and stay valid JSON', async () => {
  await python(
    `
    odd = np.array([0xffc00001, 0x7f800000], 'u4').view('f4')
    vector = pa.FixedSizeListArray.from_arrays(pa.array(np.concatenate([np.ones(4000, 'f4'), odd])), 2)
    pq.write_table(pa.table({'id': range(2001), 'x': [-np.inf] + [0.5] * 2000, 'vector': vector}), path)`,
    { path: at('nan.parquet') },
  );
  const { json, stderr } = await run('sync', 'nan.parquet', 'nan.jsonl');
  expect(json.warnings).toEqual([expect.stringMatching(/^column "x": JSON has no NaN/)]);
  expect(stderr).toMatch(/column "vector": JSON has no NaN/);
  expect(textOf('nan.jsonl')).toMatch(/^{"id":0,"x":"-Infinity",.*"vector":\["NaN","Infinity"\]}\n$/s);
  expect((await run('verify', 'nan.parquet', 'nan.jsonl')).json.equal).toBe(true);
  await syncAndVerify('nan.parquet', 'nan.csv');
});

test('JSON values keep their digits and stay on one line, and text that is not JSON is refused', async () => {
  await python(
    String.raw`pq.write_table(pa.table({'id': [1, 2, 3], 'doc': pa.array(['{\n "a": 1.10,\r\n "a": 1e400\n}\n', '{"a":', 'null'], pa.json_())}), path)`,
    { path: at('docs.parquet') },
  );
  const { json } = await run('sync', 'docs.parquet', 'docs.jsonl', { max_rejects: 1 });
  expect(textOf('docs.jsonl')).toBe('{"id":1,"doc":{  "a": 1.10,  "a": 1e400 }}\n{"id":3,"doc":null}\n');
  expect(json.rows.rejected).toBe(1);
  expect((await run('verify', 'docs.parquet', 'docs.jsonl')).json.rows).toMatchObject({
    matching: 2,
    missing: 1,
  });
});

test('a source with no rows gives a file that others can read', async () => {
  save('none.csv', 'id,text\n');
  await syncAndVerify('none.csv', 'none.json');
  await syncAndVerify('none.csv', 'none.jsonl.gz');
  await python(
    `import gzip; same([json.load(open(f'{path}/none.json')), gzip.open(f'{path}/none.jsonl.gz').read()], [[], b''])`,
    { path: folder },
  );
});
