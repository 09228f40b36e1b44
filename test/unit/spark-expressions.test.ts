import { afterAll, expect, test } from 'vitest';
import { Schema } from '../../src/core/arrow.js';
import { parseTypeText } from '../../src/formats/values/type-text.js';
import { Evaluator } from '../../src/sql/expression.js';
import { compile } from '../support/spark-expressions.js';

const TYPES = {
  n: 'int64',
  Width: 'int32',
  f: 'float32',
  s: 'string',
  day: 'date32',
  wide: 'decimal(38, 10)',
  vector: 'float32[2]',
  count: 'uint32',
  half: 'float16',
  doc: 'json',
  ms: 'timestamp[ms]',
  ids: 'list<uuid>',
  twin: 'int32',
  TWIN: 'int32',
  'a`b': 'int32',
  '${x}': 'int32',
};
const schema = new Schema(Object.entries(TYPES).map(([name, type]) => parseTypeText(name, type)!));
const evaluator = await Evaluator.open();
afterAll(() => evaluator.close());

const forSpark = async (sql: string) => (await compile(evaluator, sql, schema)).forSpark();

test.each([
  ["regexp_extract(s, 'a')", 'the function regexp_extract'],
  ['random() < 0.5', 'the function random'],
  ['f ** 2', 'the operator **'],
  ['s::DOUBLE', 'a cast from VARCHAR to DOUBLE'],
  ["'#' || f", 'a cast from FLOAT to VARCHAR'],
  ['TRY_CAST(f AS INTEGER)', 'a TRY_CAST from FLOAT to INTEGER'],
  ['TRY(n + 1)', 'TRY'],
  ['n IN (SELECT 1)', 'a subquery'],
  ['s LIKE s', 'LIKE with these arguments'],
  ['s[n:]', 'a slice with these arguments'],
  ['wide + wide', 'the operator + with these arguments'],
  ['vector = vector', 'the operator = on FLOAT[2]'],
  ["s COLLATE nocase = 'a'", 'a constant of type VARCHAR COLLATE nocase'],
  ["if(n > 0, 'x'::INTEGER, 1)", 'a constant that cannot be cast'],
  ["day < 'infinity'", 'the date infinity'],
  ['day + INTERVAL 1 MONTH', 'an interval of months'],
  ['n <> 0 AND 10 // n > 1', '// or % by a column within AND, unless the divisor is in NULLIF'],
  [`${'round('.repeat(12)}f${')'.repeat(12)}`, 'an expression of this size'],
  ['vector', 'a result of type FLOAT[2]'],
  ['count > 0', 'the column "count" of type uint32'],
  ['half > 0', 'the column "half" of type float16'],
  ['doc IS NULL', 'the column "doc" of type json'],
  ['ms IS NULL', 'the column "ms" of type timestamp[ms]'],
  ['len(ids)', 'the column "ids" of type list<uuid>'],
  ['twin', `the column "twin", whose name differs from another's only in case`],
  ['"${x}"', 'the name "${x}"'],
])('%s stays with DuckDB', async (sql, obstacle) => {
  expect(await forSpark(sql)).toEqual({ obstacle });
});

test.each([
  ['width', '`Width`'],
  ['"a`b"', '`a``b`'],
  ['n = 9007199254740993', '(`n` = 9007199254740993L)'],
  ['0.8::FLOAT', "CAST('0.800000011920929' AS FLOAT)"],
  ["'${x}''\\é'", String.raw`'\u0024{x}\u0027\\\u00e9'`],
])('the names and constants of %s are kept exactly', async (given, sql) => {
  expect(await forSpark(given)).toEqual({ sql });
});

test("an expression's own SQL is in brackets, with its exit cast", async () => {
  expect((await compile(evaluator, 'n::HUGEINT -- wide', schema)).sql).toBe(
    '(\nn::HUGEINT -- wide\n)::DECIMAL(38, 0)',
  );
});
