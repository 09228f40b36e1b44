import { describe, expect, test } from 'vitest';
import type { Field } from '../../src/core/arrow.js';
import { parseTypeText, typeText } from '../../src/formats/values/type-text.js';
import { QueryFault, RowFault } from '../../src/sql/engine.js';
import { launchConf, secretValues } from '../../src/sql/spark/conf.js';
import { callFailure, driverFailure } from '../../src/sql/spark/failures.js';
import { findLauncher, launcherArguments } from '../../src/sql/spark/launcher.js';
import { CallProgress } from '../../src/sql/spark/progress.js';
import type { Cause } from '../../src/sql/spark/protocol.js';
import { arrowFields, sparkType } from '../../src/sql/spark/types.js';

describe('types', () => {
  test.each([
    ['json', 'STRING'],
    ['float32[768]', 'ARRAY<FLOAT>'],
    ['timestamp[us]', 'TIMESTAMP_NTZ'],
    ['timestamp[us, Asia/Tokyo]', 'TIMESTAMP'],
    ['map<string, struct<"a`b": decimal(38, 2)>>', 'MAP<STRING, STRUCT<`a``b`: DECIMAL(38, 2)>>'],
    ...[
      'uint8',
      'float16[4]',
      'uuid',
      'timestamp[ns, UTC]',
      'decimal(39, 0)',
      'decimal(5, -1)',
      'struct<>',
      'struct<a: bool, A: bool>',
    ].map((text) => [text, undefined]),
  ])('%s is %s', (text, ddl) => {
    expect(sparkType(parseTypeText('x', text as string) as Field)).toBe(ddl);
  });

  test('a result has nullable fields, or names the column that cannot be stored', () => {
    const listOf = (elementType: unknown) =>
      arrowFields(JSON.stringify({ fields: [{ name: 'x', type: { type: 'array', elementType } }] }));
    expect(listOf({ type: 'map', keyType: 'long', valueType: 'timestamp' }).map(typeText)).toEqual([
      'list<map<int64, timestamp[us, UTC]>>',
    ]);
    expect(() => listOf('variant')).toThrow(/column "x" holds Spark's type variant.*cast it/);
  });
});

describe('settings', () => {
  test('a setting that would change rows is refused, and one that agrees is not', () => {
    expect(() => launchConf({ 'spark.sql.ansi.enabled': 'false' })).toThrow(/must be true, because/);
    expect(() => launchConf({ 'spark.submit.deployMode': 'cluster' })).toThrow(/must be client/);
    expect(() => launchConf({ 'fs.s3a.endpoint': 'x' })).toThrow(/not the name of a Spark setting/);
    expect(launchConf({ 'spark.sql.ansi.enabled': 'TRUE' }).open['spark.sql.ansi.enabled']).toBe('true');
  });

  test('secrets stay off the command line', () => {
    const conf = launchConf({
      'spark.hadoop.fs.s3a.access.key': 'hidden-1',
      'spark.ssl.keyPassword': 'hidden-12',
      'spark.security.credentials.hive.enabled': 'false',
      'spark.executor.memory': '2g',
    });
    const command = launcherArguments({ master: 'local', appName: 'a', conf: conf.open }, '/scratch').join(
      ' ',
    );
    expect(command).toContain('--conf spark.executor.memory=2g');
    expect(command).not.toContain('hidden');
    expect(secretValues(conf)).toEqual(['hidden-12', 'hidden-1']);
  });

  test('a missing launcher says where it was looked for', () => {
    expect(() => findLauncher({ SPARK_HOME: import.meta.dirname })).toThrow(/has no bin\/spark-submit/);
    expect(() => findLauncher({ PATH: import.meta.dirname })).toThrow(/not on the PATH/);
  });
});

describe('failures', () => {
  const cause = (type: string, message: string, rest: Partial<Cause> = {}): Cause => ({
    type,
    message,
    origin: '',
    isAnalysis: false,
    ...rest,
  });
  const aborted = cause(
    'org.apache.spark.SparkException',
    'Job aborted: Lost task 0.3 (10.0.0.7 executor 1): x\n\tat a.B(B.java)',
  );
  const failure = (...causes: Cause[]) => callFailure('write', [aborted, ...causes], []);

  test("a row's fault has Spark's words, whatever the row holds", () => {
    const words = "[CAST_INVALID_INPUT] The value 'No space left on device' is malformed.";
    const error = failure(
      cause('X', `${words} SQLSTATE: 22018\n== SQL (line 1) ==\nSELECT`, { sqlState: '22018' }),
    );
    expect(error).toBeInstanceOf(RowFault);
    expect(error.message).toBe(words);
  });

  test("a query's fault says where", () => {
    const error = callFailure(
      'describe',
      [cause('X', 'Bad. SQLSTATE: 42601; line 1 pos 7', { isAnalysis: true })],
      [],
    );
    expect(error).toBeInstanceOf(QueryFault);
    expect(error.message).toBe('Bad. (line 1, position 7)');
  });

  test.each([
    ['org.apache.hadoop.fs.RawLocalFileSystem', /writes its result on 10.0.0.7/, /engine.staging/],
    ['org.apache.spark.storage.DiskBlockObjectWriter', /temporary data on 10.0.0.7/, /SPARK_LOCAL_DIRS/],
  ])('a full disk under %s says which disk', (origin, message, hint) => {
    expect(failure(cause('java.io.IOException', 'No space left on device', { origin }))).toMatchObject({
      message: expect.stringMatching(message),
      hint: expect.stringMatching(hint),
    });
  });

  test.each([
    ['JAVA_HOME is not set', /cannot find Java/],
    ['vecferry cannot use Spark 3.4.1', /Spark 3.4.1 is too old/],
    ['ERROR Backend: Reason: All masters are unresponsive! Giving up.', /cannot reach the Spark master/],
    ['something else', /ended with exit code 1. Its log ends:\n {2}something else/],
  ])('a driver that ends with "%s"', (line, message) => {
    expect(driverFailure('start', 'with exit code 1', [line]).message).toMatch(message);
  });
});

test('progress is whole only at the end, and a wait for executors is told once', () => {
  const shown: string[] = [];
  const progress = new CallProgress(
    {
      progress: (_, finished, total) => shown.push(`${finished}/${total}`),
      warn: () => shown.push('warning'),
    },
    'sorting',
  );
  for (const now of [0, 16_000, 17_000]) {
    progress.update({ kind: 'tasks', finished: 2, total: 2, hasExecutor: false }, now);
  }
  progress.end();
  expect(shown).toEqual(['1/2', '1/2', 'warning', '1/2', '2/2']);
});
