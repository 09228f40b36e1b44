"""Exports the benchmark's rows to Parquet: python to_parquet.py milvus|packed|json PORT OUT plain|tuned

`packed` and `json` are MySQL tables, named for how they hold their vectors. The plain script reads a batch and writes
it with pyarrow's defaults. The tuned one writes on a second thread, with no dictionaries and no statistics for vectors.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

DIM = 768
SCHEMA = pa.schema([("id", pa.int64()), ("caption", pa.string()), ("vector", pa.list_(pa.float32(), DIM))])
BATCH_ROWS = 2000
store, port, path, form = sys.argv[1], int(sys.argv[2]), sys.argv[3], sys.argv[4]


def from_milvus():
    from pymilvus import MilvusClient

    pages = MilvusClient(f"http://127.0.0.1:{port}").query_iterator("bench", BATCH_ROWS, output_fields=SCHEMA.names)
    while rows := pages.next():
        yield [row["id"] for row in rows], [row["caption"] for row in rows], np.array([row["vector"] for row in rows], "f4")


def from_mysql():
    import pymysql

    cursor = pymysql.connect(host="127.0.0.1", port=port, user="root", database="test").cursor(pymysql.cursors.SSCursor)
    cursor.execute(f"select id, caption, vector from `{store}`")
    while rows := cursor.fetchmany(BATCH_ROWS):
        ids, captions, vectors = zip(*rows)
        if store == "json":
            yield ids, captions, np.array([json.loads(text) for text in vectors], "f4")
        else:
            yield ids, captions, np.frombuffer(b"".join(vectors), "f4")


settings = {"use_dictionary": False, "write_statistics": ["id", "caption"]} if form == "tuned" else {}
with pq.ParquetWriter(path, SCHEMA, **settings) as writer:
    with ThreadPoolExecutor(1) as pool:
        writing = None
        for ids, captions, vectors in from_milvus() if store == "milvus" else from_mysql():
            batch = pa.record_batch([ids, captions, pa.FixedSizeListArray.from_arrays(vectors.ravel(), DIM)], schema=SCHEMA)
            if writing:
                writing.result()
            writing = pool.submit(writer.write_batch, batch)
            if form == "plain":
                writing.result()
        writing.result()
