// Expressions that translate to Spark's SQL, a table of awkward values, and the comparison of the two engines on them.
import assert from 'node:assert';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Data, type Field, type RecordBatch, Schema } from '../../src/core/arrow.js';
import { columnsOf, concatBatches, makeBatch } from '../../src/core/columnar/batch.js';
import { typeName } from '../../src/core/columnar/field.js';
import { plainSchema } from '../../src/core/columnar/plain.js';
import { invalid } from '../../src/core/errors.js';
import { readFooter } from '../../src/formats/parquet/footer.js';
import { readRowGroup } from '../../src/formats/parquet/reader.js';
import { ParquetWriter } from '../../src/formats/parquet/writer.js';
import { textReader, textsOf } from '../../src/formats/values/cast.js';
import { columnFromText } from '../../src/formats/values/from-text.js';
import { parseTypeText } from '../../src/formats/values/type-text.js';
import { Evaluator } from '../../src/sql/expression.js';

type Columns = Record<string, [type: string, texts: string[]]>;

const words = (text: string) => text.split(' ');
const blobs = (hex: string) => words(hex).map((one) => Buffer.from(one, 'hex').toString('base64'));
const MOMENTS = words(
  '0001-01-01T00:00:00 1582-10-10T12:00:00 1969-12-31T23:59:59.999999 2024-02-29T01:02:03.5',
);

/** Null is added to each. A row pairs every `x` with every `x2`. */
const AWKWARD: Columns = {
  ok: ['bool', words('true false')],
  tiny: ['int8', words('0 -1 1 7 127 -128')],
  i: ['int32', words('0 -1 1 2 -7 256 16777217 2147483647 -2147483648')],
  n: ['int64', words('0 -1 1 -17 300 9007199254740993 9223372036854775807 -9223372036854775808')],
  f: ['float32', words('0 -0.0 NaN Infinity -Infinity 0.8 0.5 -2.5 7.0000005 1e-45 3e38')],
  d: ['float64', words('0 -0.0 NaN Infinity -Infinity 0.8 -0.3 2.5 0.49999999999999994 -2147483648.4 1e308')],
  price: ['decimal(9, 2)', words('0 0.05 -0.50 2.50 19.99 9999999.99')],
  total: ['decimal(18, 4)', words('0 -0.0001 1.5 12345678901234.5678 -99999999999999.9999')],
  s: [
    'string',
    [
      '',
      'a',
      ' a b\u00a0',
      'a%b_c',
      'a\\b',
      `it's "\${x}"`,
      '😀a😀',
      'e\u0301\uffff',
      'İß ΟΔΟΣ',
      'a.parquet',
      'A,b,,\n',
    ],
  ],
  jpg: ['binary', blobs(' 00 ffd8 ffd8ffe0 89504e470d 524946460000000057454250 52494646 4749463839')],
  day: ['date32', words('0001-01-01 1582-10-10 1969-12-31 2024-02-29 9999-01-31')],
  ts: ['timestamp[us]', MOMENTS],
  tz: ['timestamp[us, UTC]', MOMENTS.map((moment) => `${moment}Z`)],
  tags: ['list<string>', ['[]', '[null]', '["a"]', '["b", null, "a", ""]']],
  vector: ['float32[2]', ['[0.1, -0.0]', '[1, 2]']],
  point: ['struct<x: int32, "a.b": string>', ['{"x": 1, "a.b": "c"}', '{"x": null, "a.b": null}']],
  counts: ['map<string, int64>', ['{}', '{"a": 1, "b": null}']],
  'odd `name`.': ['int32', words('1 2')],
};

const SUFFIX = [
  "CASE WHEN hex(jpg[1:3]) = 'FFD8FF' THEN 'jpg'",
  "WHEN hex(jpg[1:4]) = '89504E47' THEN 'png'",
  "WHEN jpg[1:4] = 'RIFF' AND jpg[9:12] = 'WEBP' THEN 'webp'",
  "WHEN jpg[1:4] = 'GIF8' THEN 'gif' END",
].join(' ');

/** Several share a line as a list, since each line costs a few queries in DuckDB. */
const EXPRESSIONS = String.raw`
  d > 7 AND f < 0.8 AND f2 < 0.5
  ${SUFFIX}
  s || '/' || replace(s2, '.parquet', '') || '/' || n || '.' || ok
  [n & 15, abs(n % 16), n >> 3, xor(n, ~i), "odd ${'`name`'}."]
  [least(i, i2) >= 256, coalesce(f, 1) < 0.5, f = 0.8, f = d, d < d2, i = f, n > 0.5, n = 9007199254740993]
  [s < s2, jpg < jpg2, ok < ok2, d IS DISTINCT FROM d2, f BETWEEN 0 AND 0.8, ok IS TRUE, NOT ok OR s IS NULL]
  [i IN (1, NULL), s NOT IN ('a', ''), d IN (0, 'NaN', 1, 2, 3, 4, 5, 6, 7, 8, 9, 10), i IN [1, 2], jpg IN ('', '\x00')]
  [nullif(d, 0), if(ok, d, '-0.0'), least(d, d2), least(d2, d), greatest(d, d2, 0)]
  [f + f2, f * 0.1, f / f2, f % f2, -f, abs(f), floor(f), ceil(f), round(f), round(f, 2), n::FLOAT, least(f, f2)]
  [(d + d2) + 1, d + (d2 + 1), d / d2, d % d2, i / i2, floor(d), ceil(d), trunc(d), round(d), round(d, 1), sqrt(d)]
  [price / 3, total::DOUBLE, n::DOUBLE, f::DOUBLE, sign(d)]
  [isnan(f), isinf(d), isfinite(d), i::BOOLEAN]
  [price + price2, price * 1.5, -price, floor(price), ceil(price), round(price, 1), price::DECIMAL(9, 1)]
  [TRY_CAST(n AS INTEGER), price::INTEGER, ok::INTEGER]
  [tiny::INTEGER * tiny2, i::BIGINT // nullif(i2, 0), i::BIGINT % nullif(i2, 0), if(abs(d) < 1e10, d, 0)::BIGINT]
  [if(abs(d) < 1e10, d, 'inf')::FLOAT, f // 3, CASE WHEN tiny > 0 AND ok AND 10 // tiny > 1 THEN 1 END]
  [concat(s, NULL, i), concat_ws(s, s2, NULL, 'x'), replace(s, s2, '-'), price::VARCHAR, day::VARCHAR, 'it''s \ ${'${x}'} 😀']
  [length(s), strlen(s), octet_length(jpg), instr(s, s2), len(tags), len(vector), counts['a'], point.X]
  [starts_with(s, s2), ends_with(s, s2), contains(s, s2), list_contains(tags, s)]
  [s LIKE 'a%', s LIKE '_a_', s NOT LIKE '%\%', s LIKE '😀%😀', s LIKE 'a!%%' ESCAPE '!', s ILIKE '%I%']
  [trim(s), ltrim(s, s2), rtrim(s, '😀'), lpad(s, 4, '😀-'), rpad(s, 2, '0'), lower(s), upper(s)]
  [substring(s, 2), substring(s, 0, 2), substring(s, -2), left(s, 2), left(s, -1), right(s, 2), right(s, -1)]
  [s[2:], s[:-2], s[-3:2], s[2], split_part(s, ',', 2), split_part(s, '.', -1), tags[-1], point."a.b"]
  [md5(s), sha1(s), sha256(jpg), hex(s), hex(i)]
  jpg[-2:] || encode(s)
  string_split(s, ',')[2:3]
  vector[2]
  [day > '1582-10-09', ts >= DATE '1970-01-01', tz < '2024-02-29 03:00:00+02', ts = tz2, day = ts::DATE]
  [year(day), month(ts), day(tz), hour(tz), second(ts), day - day2, epoch_us(tz)]
  [date_trunc('month', ts), ts + INTERVAL 36 HOUR, day + 1]
  date_trunc('day', tz)
`
  .trim()
  .split(/\n\s*/);

/** Each fails in DuckDB on its row, of a BIGINT `n` and a DOUBLE `d`. Left to itself, Spark would pass most. */
const FAILURES: [sql: string, n: string, d: string | null][] = [
  ['n * 2', '9223372036854775807', null],
  ['n % -1', '-9223372036854775808', null],
  ['d IN (0, abs(n))', '-9223372036854775808', '0'],
  ['d = 0 OR 10 // n > 1', '0', '0'],
  ['CASE WHEN d = 0 THEN d = 0 OR n::INTEGER > d END', '2147483648', '0'],
  ['d // n', '0', '1'],
  ['d::BIGINT', '0', '9223372036854775808'],
  ['d::FLOAT', '0', '1e308'],
];

function tableOf(columns: Record<string, [type: string, texts: (string | null)[]]>): RecordBatch {
  const entries = Object.entries(columns);
  const fields = entries.map(([name, [type]]) => parseTypeText(name, type) as Field);
  const refuse = (_: number, reason: string) => {
    throw new Error(reason);
  };
  const data = entries.map(([, [, texts]], place) => columnFromText(fields[place], texts, refuse));
  return makeBatch(new Schema(fields), data[0].length, data);
}

function awkwardTable(): RecordBatch {
  const side = Math.max(...Object.values(AWKWARD).map(([, texts]) => texts.length + 1));
  const ids = [...Array(side * side).keys()];
  const pairs = Object.entries(AWKWARD).flatMap(([name, [type, texts]]) => {
    const at = (place: number) => texts[place % (texts.length + 1)] ?? null;
    return [
      [name, [type, ids.map((id) => at(id % side))]],
      [`${name}2`, [type, ids.map((id) => at(Math.floor(id / side)))]],
    ];
  });
  return tableOf({ id: ['int32', ids.map(String)], ...Object.fromEntries(pairs) });
}

export function compile(evaluator: Evaluator, sql: string, schema: Schema) {
  return evaluator.compile({ name: 'result', sql, label: sql, onAbsent: (name) => invalid(name) }, schema);
}

async function writeParquet(path: string, batch: RecordBatch) {
  const pieces: Uint8Array[] = [];
  const settings = { codec: 'UNCOMPRESSED', rowGroupBytes: Infinity } as const;
  const writer = new ParquetWriter(batch.schema, settings, async (bytes) => void pieces.push(bytes));
  await writer.write(batch);
  await writer.end();
  writeFileSync(path, Buffer.concat(pieces));
}

async function readParquet(path: string) {
  const bytes = readFileSync(path);
  const file = { display: path, size: bytes.length, read: async (start, end) => bytes.subarray(start, end) };
  const footer = await readFooter(file, 'us');
  const batches: RecordBatch[] = [];
  for await (const batch of readRowGroup(file, footer, 0, footer.columns)) {
    batches.push(batch);
  }
  return concatBatches(plainSchema(footer.schema), batches);
}

/** The text of a float tells the two zeros apart, and reads back to the same bits. */
function outcome(field: Field, data: Data) {
  return { type: typeName(field), values: textsOf(data, textReader(field, data)) };
}

/** Python for a session in the folder of `expectFromDuckDb`. The driver computes the failures without a job. */
export const SPARK_SCRIPT = `
import glob, json, os
from pyspark.errors import ArithmeticException, SparkRuntimeException
spark.conf.set("spark.sql.ansi.enabled", "true")
spark.conf.set("spark.sql.parquet.outputTimestampType", "TIMESTAMP_MICROS")
given = json.load(open("expressions.json"))
spark.read.parquet("awkward.parquet").selectExpr(*given["columns"]).write.parquet("computed")
os.rename(*glob.glob("computed/*.parquet"), "computed.parquet")
for query in given["failures"]:
    try:
        spark.sql(query).collect()
    except (ArithmeticException, SparkRuntimeException):
        continue
    raise AssertionError(f"{query} does not fail")
`;

async function onDuckDb(evaluator: Evaluator, sql: string, table: RecordBatch) {
  const expression = await compile(evaluator, sql, table.schema);
  const form = await expression.forSpark();
  assert('sql' in form, `${sql} does not translate: ${JSON.stringify(form)}`);
  const badRows = new Map();
  const result = outcome(expression.field, await expression.evaluate(table, badRows));
  return { translation: form.sql, result, fails: badRows.size > 0 };
}

/** Writes what `SPARK_SCRIPT` reads, and gives each expression's type and values. */
export async function expectFromDuckDb(folder: string) {
  const [evaluator, table] = [await Evaluator.open(), awkwardTable()];
  const expected = {};
  const [columns, failures]: string[][] = [[], []];
  try {
    for (const [place, sql] of EXPRESSIONS.entries()) {
      const { translation, result, fails } = await onDuckDb(evaluator, sql, table);
      assert(!fails, `${sql} fails in DuckDB`);
      expected[sql] = result;
      columns.push(`${translation} AS e${place}`);
    }
    for (const [sql, n, d] of FAILURES) {
      const row = tableOf({ n: ['int64', [n]], d: ['float64', [d]] });
      const { translation, fails } = await onDuckDb(evaluator, sql, row);
      assert(fails, `${sql} does not fail in DuckDB`);
      failures.push(`SELECT ${translation} FROM VALUES (${n}L, CAST(${d} AS DOUBLE)) t(n, d)`);
    }
  } finally {
    await evaluator.close();
  }
  await writeParquet(join(folder, 'awkward.parquet'), table);
  writeFileSync(join(folder, 'expressions.json'), JSON.stringify({ columns, failures }));
  return expected;
}

/** What `SPARK_SCRIPT` computed, in the form of `expectFromDuckDb`. */
export async function computedBySpark(folder: string) {
  const computed = await readParquet(join(folder, 'computed.parquet'));
  const results = columnsOf(computed).map((data, place) => outcome(computed.schema.fields[place], data));
  return Object.fromEntries(EXPRESSIONS.map((sql, place) => [sql, results[place]]));
}
