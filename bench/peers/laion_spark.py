"""examples/laion/1-prepare.yaml in PySpark, with mmh3 as its hash: python laion_spark.py DATA OUT"""

import os
import sys

import mmh3
from pyspark.sql import SparkSession, Window
from pyspark.sql import functions as F

data, out = sys.argv[1:]
os.environ["PYSPARK_PYTHON"] = sys.executable
settings = {
    "spark.driver.memory": "8g",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.shuffle.partitions": "16",
}
spark = SparkSession.builder.master("local[*]").config(map=settings).getOrCreate()
spark.sparkContext.setLogLevel("ERROR")


@F.udf("long", useArrow=False)
def laion_hash(url, text):
    return mmh3.hash64((url or "") + (text or ""))[0]


first = lambda start, count: F.hex(F.substring("jpg", start, count))
suffix = (
    F.when(first(1, 3) == "FFD8FF", "jpg")
    .when(first(1, 4) == "89504E47", "png")
    .when((first(1, 4) == b"RIFF".hex().upper()) & (first(9, 4) == b"WEBP".hex().upper()), "webp")
    .when(first(1, 4) == b"GIF8".hex().upper(), "gif")
)
stem = F.replace("file", F.lit(".parquet"))
rows = (
    spark.read.parquet(f"{data}/meta/*")
    .withColumn("folder", F.element_at(F.split("_metadata.file_path", "/"), -2))
    .withColumn("file", F.col("_metadata.file_name"))
    # Otherwise Spark may call it again for each join's null check.
    .withColumn("hash", laion_hash.asNondeterministic()("url", "text"))
    .withColumn("suffix", suffix)
    .withColumn("path", F.concat("folder", F.lit("/"), stem, F.lit("/"), "key", F.lit("."), "suffix"))
    .drop("jpg")
)
for name in ("aesthetic", "punsafe", "pwatermark"):
    rows = rows.join(spark.read.parquet(f"{data}/{name}"), "hash", "left")
rank = F.row_number().over(Window.partitionBy("hash").orderBy(F.desc("similarity")))
rows = rows.withColumn("rank", rank).where("rank = 1").drop("rank").withColumn("uid", F.monotonically_increasing_id())
rows.write.partitionBy("folder").parquet(out, compression="snappy")
# The JVM's CPU time counts only once it has been waited for.
jvm = spark.sparkContext._gateway.proc
spark.stop()
jvm.stdin.close()
jvm.wait()
