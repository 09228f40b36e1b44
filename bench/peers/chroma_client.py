"""Chroma's own client, on two threads: python chroma_client.py load|read|count PORT PATH

`load` takes a Lance table, and `read` writes a Parquet file. `count` counts that file, or with no path the collection.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import chromadb
import pyarrow as pa
import pyarrow.parquet as pq

DIM = 768
BATCH_ROWS = 1000
SCHEMA = pa.schema([("id", pa.string()), ("caption", pa.string()), ("vector", pa.list_(pa.float32(), DIM))])
action, port, path = sys.argv[1], int(sys.argv[2]), sys.argv[3]

client = chromadb.HttpClient("127.0.0.1", port, settings=chromadb.Settings(anonymized_telemetry=False))
index = {"hnsw": {"max_neighbors": 4, "ef_construction": 4}}
collection = client.get_or_create_collection("bench", configuration=index, embedding_function=None)


def add(batch):
    vectors = batch["vector"].flatten().to_numpy().reshape(-1, DIM)
    collection.add([str(key) for key in batch["id"].to_pylist()], vectors, documents=batch["caption"].to_pylist())


def page(offset):
    found = collection.get(limit=BATCH_ROWS, offset=offset, include=["documents", "embeddings"])
    vectors = pa.FixedSizeListArray.from_arrays(found["embeddings"].astype("f4").ravel(), DIM)
    return pa.record_batch([found["ids"], found["documents"], vectors], schema=SCHEMA)


with ThreadPoolExecutor(2) as pool:
    if action == "load":
        import lance

        list(pool.map(add, lance.dataset(path).to_batches(batch_size=BATCH_ROWS)))
    elif action == "read":
        with pq.ParquetWriter(path, SCHEMA, use_dictionary=False, write_statistics=False) as writer:
            for batch in pool.map(page, range(0, collection.count(), BATCH_ROWS)):
                writer.write_batch(batch)
    else:
        print(pq.read_metadata(path).num_rows if path else collection.count())
