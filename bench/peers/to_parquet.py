"""Exports the benchmark's rows to Parquet, as a careful script would: python to_parquet.py milvus|mysql PORT OUT BATCH

A second thread encodes and writes while the first reads. Dictionaries and statistics are off for the vectors.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

DIM = 768
SCHEMA = pa.schema([("id", pa.int64()), ("caption", pa.string()), ("vector", pa.list_(pa.float32(), DIM))])
store, port, path, size = sys.argv[1], int(sys.argv[2]), sys.argv[3], int(sys.argv[4])


def from_milvus():
    from pymilvus import MilvusClient

    pages = MilvusClient(f"http://127.0.0.1:{port}").query_iterator("bench", size, output_fields=SCHEMA.names)
    while rows := pages.next():
        yield [row["id"] for row in rows], [row["caption"] for row in rows], np.array([row["vector"] for row in rows], "f4")


def from_mysql():
    import pymysql

    cursor = pymysql.connect(host="127.0.0.1", port=port, user="root", database="test").cursor(pymysql.cursors.SSCursor)
    cursor.execute("select id, caption, vector from bench")
    while rows := cursor.fetchmany(size):
        ids, captions, vectors = zip(*rows)
        yield ids, captions, np.frombuffer(b"".join(vectors), "f4")


with pq.ParquetWriter(path, SCHEMA, use_dictionary=False, write_statistics=["id", "caption"]) as writer:
    with ThreadPoolExecutor(1) as pool:
        writing = None
        for ids, captions, vectors in {"milvus": from_milvus, "mysql": from_mysql}[store]():
            batch = pa.record_batch([ids, captions, pa.FixedSizeListArray.from_arrays(vectors.ravel(), DIM)], schema=SCHEMA)
            if writing:
                writing.result()
            writing = pool.submit(writer.write_batch, batch)
        writing.result()
