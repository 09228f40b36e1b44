"""The training set in PySpark, with its built-in functions alone: python spark_build.py DATA OUT [TABLES]

With TABLES, the images and the documents go into tables there first. They are Parquet, as PyPI's Spark has no Lance.
"""

import sys

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

data, out, *tables = sys.argv[1:]
settings = {
    "spark.driver.memory": "8g",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.shuffle.partitions": "16",
    # JPEGs do not compress, and the default counts each small file as 4 MB, which makes hundreds of tasks.
    "spark.shuffle.compress": "false",
    "spark.sql.parquet.compression.codec": "uncompressed",
    "spark.sql.files.openCostInBytes": "65536",
    "spark.sql.parquet.columnarReaderBatchSize": "256",
}
spark = SparkSession.builder.master("local[*]").config(map=settings).getOrCreate()
spark.sparkContext.setLogLevel("ERROR")


def through_table(frame, name):
    if not tables:
        return frame
    frame.write.parquet(f"{tables[0]}/{name}")
    return spark.read.parquet(f"{tables[0]}/{name}")


files = spark.read.format("binaryFile").load(f"{data}/photos")
stem = F.regexp_extract("path", r"([^/]+)\.[^.]+$", 1)
images = through_table(files.select(stem.alias("image_id"), "path", F.col("content").alias("image_data")), "images")
rows = through_table(spark.read.json(f"{data}/docs.jsonl"), "docs")
for number in "123":
    right = images.select(F.col("image_id").alias(f"image_id{number}"), F.col("image_data").alias(f"image{number}"))
    rows = rows.join(right, f"image_id{number}", "left")
encoded = F.array_compact(F.array(*[F.lower(F.hex(f"image{number}")) for number in "123"]))
rows.select(F.col("text").alias("instruction"), encoded.alias("input"), F.lit("").alias("output")).write.json(out)
# The JVM's CPU time counts only once it has been waited for.
jvm = spark.sparkContext._gateway.proc
spark.stop()
jvm.stdin.close()
jvm.wait()
