import { execFile, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { pythonEnvironment } from '../../../scripts/python.js';
import { UNVERIFIED_JVM } from '../../servers/spark.js';
import { folder, run, save } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify } from '../../support/server.js';
import { computedBySpark, expectFromDuckDb, SPARK_SCRIPT } from '../../support/spark-expressions.js';

const SESSION = `
from pyspark.sql import SparkSession
settings = {"spark.ui.enabled": "false", "spark.sql.shuffle.partitions": "1", "spark.sql.session.timeZone": "UTC", "spark.driver.host": "127.0.0.1"}
spark = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
rows = spark.sql("""
    select id, shop, array(cast(id as float), 0.5f) vector, map('k', id) counts, named_struct('x', array(array(1), null)) point,
           cast(-1.5 as decimal(9, 2)) price, cast('12345678901234567890.5' as decimal(30, 1)) total, cast(at as timestamp) at
    from values (1L, 'a/b c', '9999-12-31 23:59:59.999999'), (2L, '猫', '1600-01-01 00:00:00'), (3L, null, null) t(id, shop, at)""")
`;

function spark(code: string) {
  const env = {
    ...process.env,
    SPARK_LOCAL_IP: '127.0.0.1',
    SPARK_LOCAL_HOSTNAME: 'localhost',
    // A session this short never earns back the optimising compiler.
    JAVA_TOOL_OPTIONS: `${process.env.JAVA_TOOL_OPTIONS ?? ''} ${UNVERIFIED_JVM}`,
  };
  return promisify(execFile)(join(pythonEnvironment('spark'), 'python'), [save('job.py', SESSION + code)], {
    cwd: folder,
    env,
  });
}

test(
  "what Spark writes is read, in its present and its legacy form, Spark reads what is written, and its expressions give what DuckDB's do",
  { timeout: 600_000 },
  async ({ skip }) => {
    skip(spawnSync('java', ['-version']).status !== 0 && process.env.CI !== 'true', 'Spark needs Java');
    await spark(`
rows.write.partitionBy("shop").parquet("present")
spark.conf.set("spark.sql.parquet.writeLegacyFormat", "true")
rows.write.parquet("legacy")
`);
    await syncAndVerify('parquet:present', 'parquet:ours', {
      'target.partition_by': 'shop',
      'target.compression': 'zstd',
    });
    await syncAndVerify('parquet:legacy', 'legacy.parquet');
    expect((await run('verify', 'parquet:present', 'legacy.parquet')).json.equal).toBe(true);
    await python(
      `
    [row] = pq.read_table(path, filters=[("id", "=", 1)]).to_pylist()
    same(row, {
        "id": 1, "shop": "a/b c", "vector": [1, 0.5], "counts": [("k", 1)], "point": {"x": [[1], None]}, "price": Decimal("-1.50"),
        "total": Decimal("12345678901234567890.5"), "at": dt.datetime(9999, 12, 31, 23, 59, 59, 999999, dt.UTC),
    })`,
      { path: join(folder, 'legacy.parquet') },
    );
    await python(`pq.write_table(pa.table({"x": np.random.default_rng(2).standard_normal(500_000)}), path)`, {
      path: join(folder, 'noise.parquet'),
    });
    await syncAndVerify('noise.parquet', 'parquet:noise');
    const expected = await expectFromDuckDb(folder);
    await spark(`
numbers = lambda path: spark.read.parquet(path).coalesce(1).selectExpr("collect_list(struct(*)) all")
assert numbers("noise").crossJoin(numbers("noise.parquet").toDF("theirs")).selectExpr("all = theirs", "size(all)").first() == (True, 500_000)
lines = lambda table: table.select(rows.columns).orderBy("id").toJSON().collect()
assert lines(spark.read.parquet("ours")) == lines(rows), lines(spark.read.parquet("ours"))
${SPARK_SCRIPT}`);
    expect(await computedBySpark(folder)).toEqual(expected);
  },
);
