// CSV as others write and read it. Python writes the inputs and reads the outputs.
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, run, save } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, syncAndVerifyApart } from '../../support/server.js';

const at = (name: string) => join(folder, name);
const textOf = (name: string) => readFileSync(at(name), 'utf8');

test('files as people save them read as the clean one does', async () => {
  mkdirSync(at('saved'));
  const words = await python(
    String.raw`
    import csv, gzip, io
    def save(name, encoding='cp1252', word='Größe €', above='', mark='.', pack=bytes, **dialect):
        out = io.StringIO(newline='')
        rows = [[2**63 - 1, '007', f'{word}, "x"\ny', f'1234{mark}5', '[0.5, -1]'], [], [2, '010', word, f'-0{mark}25', '[1, 2]']]
        csv.writer(out, **dialect).writerows([['id', 'code', 'text', 'price', 'vector'], *rows])
        open(f'{path}/{name}', 'wb').write(pack((above + out.getvalue()).encode(encoding)))
        words[name] = word
    words = {}
    save('clean.csv', lineterminator='\n')
    save('excel.csv', 'utf-8-sig', quoting=csv.QUOTE_ALL)
    save('unicode-text.tsv', 'utf-16', delimiter='\t')
    save('big-endian.csv', 'utf-16-be', above='\ufeff', delimiter='|')
    save('german.CSV', above='Preise 2024;;;;\r\n;;;;\r\n', mark=',', delimiter=';')
    save('chinese.csv', 'gb18030', word='中文数据😀', above='\ufeffsep=,\r\n')
    save('mac.csv', lineterminator='\r', quoting=csv.QUOTE_NONNUMERIC)
    save('packed.CSV.GZ', pack=gzip.compress)
    save('packed-unsaid.csv', pack=gzip.compress)
    result = words`,
    { path: at('saved') },
  );
  const { code, stderr } = await run('sync', 'csv:saved/', 'saved.parquet', {
    'source.file_column': 'file',
    'source.encoding': 'windows-1252',
    key: 'file,id',
  });
  expect(code, stderr).toBe(0);
  expect(stderr).toMatch(/german.CSV: .*decimal comma/);
  await python(
    String.raw`
    same(pq.read_table(path).to_pylist(), [row for file, word in sorted(words.items()) for row in (
        dict(id=2**63 - 1, code='007', text=f'{word}, "x"\ny', price=1234.5, vector=[0.5, -1], file=file),
        dict(id=2, code='010', text=word, price=-0.25, vector=[1, 2], file=file))])`,
    { path: at('saved.parquet'), words },
  );
});

test('what pandas, pyarrow, Polars and DuckDB write gives their table back', async () => {
  mkdirSync(at('tools'));
  const table = String.raw`pa.table({'n': [2**63 - 1, -1], 'x': [0.1 + 0.2, 1e-300], 'ok': [True, False], 'text': ['a,"b"\r\nc', None]})`;
  await python(
    `
    import duckdb, pyarrow.csv
    table = ${table}
    table.to_pandas().to_csv(f'{path}/pandas.csv', index=False)
    pa.csv.write_csv(table, f'{path}/pyarrow.csv')
    pl.from_arrow(table).write_csv(f'{path}/polars.csv')
    duckdb.from_arrow(table).write_csv(f'{path}/duckdb.csv')
    import pandas
    pandas.DataFrame({'v': [np.array([1, -0.25, 3e-9]), np.arange(3.0)]}).to_csv(f'{path}/../arrays.csv')`,
    { path: at('tools') },
  );
  await syncAndVerify('tools/*.csv', 'tools.parquet');
  await python(`assert pq.read_table(path).equals(pa.concat_tables([${table}] * 4))`, {
    path: at('tools.parquet'),
  });
  expect((await run('plan', 'arrays.csv', 'arrays.jsonl')).stderr).toMatch(
    /"v" is read as text.*source.types/,
  );
  await syncAndVerify('arrays.csv', 'arrays.jsonl', { 'source.types': { v: 'float32[3]' } });
  expect(textOf('arrays.jsonl')).toBe(
    '{"column_1":0,"v":[1,-0.25,3e-9]}\n{"column_1":1,"v":[0.0,1.0,2.0]}\n',
  );
});

test('every type is written, verified and read back, and an edited value is found', async () => {
  await python(`pq.write_table(awkward_table(), path)`, { path: at('awkward.parquet') });
  await syncAndVerify('awkward.parquet', 'awkward.tsv.gz', { 'target.spreadsheet_safe': true });
  const { conversions } = await syncAndVerifyApart('awkward.parquet', 'awkward.csv');
  expect(conversions).toContainEqual(
    expect.objectContaining({ column: 'bytes', conversion: 'stored as base64 text' }),
  );
  await python(
    `
    import csv, duckdb, pandas, pyarrow.csv
    table = awkward_table()
    cells = list(csv.DictReader(open(path, newline=''), strict=True))
    same([row['text'] for row in cells], [text or '' for text in table['text'].to_pylist()])
    same([json.loads(row['counts'] or 'null') for row in cells], table['counts'].to_pylist())
    same(np.array([json.loads(row['vector']) for row in cells], 'f4').tobytes(), table['vector'].combine_chunks().values.to_numpy().tobytes())
    plain = table.select(['id', 'flag', 'uint64', 'float32', 'float64', 'text', 'decimal', 'date', 'micros', 'fine_clock'])
    options = pa.csv.ConvertOptions(column_types=plain.schema, include_columns=plain.column_names, strings_can_be_null=True, quoted_strings_can_be_null=False)
    read = pa.csv.read_csv(path, parse_options=pa.csv.ParseOptions(newlines_in_values=True), convert_options=options)
    assert read.cast(plain.schema).equals(plain)
    same(duckdb.sql(f"select id, text from read_csv('{path}', allow_quoted_nulls=false)").fetchall(),
         list(zip(*table.select(['id', 'text']).to_pydict().values())))
    same(pandas.read_csv(path)['id'].tolist(), table['id'].to_pylist())`,
    { path: at('awkward.csv') },
  );

  save(
    'awkward.csv',
    textOf('awkward.csv')
      .replace('9223372036854775807', '9223372036854775806')
      .replace(',007,', ',7,')
      .replace('2024-02-29', 'soon'),
  );
  const { code, json } = await run('verify', 'awkward.parquet', 'awkward.csv');
  expect([code, json.rows.different, json.rows.matching]).toEqual([3, 2, 4]);
});

test('nulls, empty strings and rows of only nulls are kept apart', async () => {
  save('one.jsonl', '{"v":null}\n{"v":""}\n{"v":" "}\n{"v":"a;b"}\n{"v":null}\n');
  await syncAndVerify('one.jsonl', 'one.csv');
  expect(textOf('one.csv')).toBe('v\r\n\r\n""\r\n" "\r\n"a;b"\r\n\r\n');
  await python(
    `
    import duckdb
    same(duckdb.sql(f"from read_csv('{path}', header=true, allow_quoted_nulls=false)").fetchall(), [(None,), ('',), (' ',), ('a;b',), (None,)])`,
    { path: at('one.csv') },
  );
  await syncAndVerify(save('two.jsonl', '{"s":"a","n":1}\n{"s":null,"n":null}\n'), 'two.csv');
  for (const name of ['one', 'two']) {
    await run('sync', `${name}.csv`, `${name}-back.jsonl`);
    expect(textOf(`${name}-back.jsonl`)).toBe(textOf(`${name}.jsonl`));
  }
});

test('a folder is partitioned and packed, and DuckDB reads it', async () => {
  save(
    'many.csv',
    `id,part,text\n${Array.from({ length: 3000 }, (_, id) => `${id},${id % 2},t${id}\n`).join('')}`,
  );
  await syncAndVerify('many.csv', 'tsv:parts/', {
    'target.partition_by': 'part',
    'target.compression': 'gzip',
  });
  expect(readdirSync(at('parts/part=1'))).toEqual([expect.stringMatching(/\.tsv\.gz$/)]);
  await python(
    `
    import duckdb
    same(duckdb.sql(f"select count(*), sum(id), sum(part) from read_csv('{path}/*/*.tsv.gz')").fetchall(), [(3000, 4498500, 1500)])`,
    { path: at('parts') },
  );
});

test('a file that is cut off or is not CSV leaves the target as it was', async () => {
  await python(
    String.raw`
    import gzip, zipfile
    open(f'{path}/cut.csv.gz', 'wb').write(gzip.compress(b'id\n' + b''.join(b'%d\n' % n for n in range(400_000)))[:-900])
    with zipfile.ZipFile(f'{path}/sheet.csv', 'w') as book:
        book.writestr('xl/workbook.xml', '<workbook/>')`,
    { path: folder },
  );
  save('kept.jsonl', '{"id":1}\n');
  for (const [source, message] of [
    [save('cut.csv', 'id,v\n1,"[1,2]"\n2,"[3,'), 'is cut off: it ends inside quotes'],
    ['cut.csv.gz', 'is cut off: its gzip data'],
    ['sheet.csv', 'is an Excel workbook'],
  ]) {
    const { code, stderr } = await run('sync', source, 'kept.jsonl', { mode: 'replace', max_rejects: 9 });
    expect([code, stderr, textOf('kept.jsonl')]).toEqual([2, expect.stringContaining(message), '{"id":1}\n']);
  }
});
