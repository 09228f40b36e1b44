"""The script that vecferry replaces, in its best form: python pymilvus_script.py TABLE PORT rows|columns THREADS

It does the same job: create, index, start loading, insert, and count until every row can be searched.
"""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

from pymilvus import Collection, DataType, MilvusClient, connections

warnings.simplefilter("ignore")
path, port, form, threads = sys.argv[1:]
uri = f"http://127.0.0.1:{port}"
if path.endswith(".parquet"):
    import pyarrow.parquet as pq

    table = pq.ParquetFile(path)
    columns, total, batches = table.schema_arrow, table.metadata.num_rows, table.iter_batches(1024)
else:
    import lance

    table = lance.dataset(path)
    columns, total, batches = table.schema, table.count_rows(), iter(table.to_batches(batch_size=1024))
dim = columns.field("vector").type.list_size

client = MilvusClient(uri)
schema = client.create_schema()
schema.add_field("id", DataType.INT64, is_primary=True)
schema.add_field("caption", DataType.VARCHAR, max_length=65535)
schema.add_field("vector", DataType.FLOAT_VECTOR, dim=dim)
client.create_collection("bench", schema=schema)
index = client.prepare_index_params()
index.add_index("vector", index_type="FLAT", metric_type="COSINE")
client.create_index("bench", index, sync=False)
client.load_collection("bench", _async=True)
if form == "columns":
    connections.connect(uri=uri)
    collection = Collection("bench")

lock = threading.Lock()


def work():
    while True:
        with lock:
            batch = next(batches, None)
        if batch is None:
            return
        ids, captions = batch["id"].to_pylist(), batch["caption"].to_pylist()
        vectors = batch["vector"].flatten().to_numpy().reshape(-1, dim)
        if form == "columns":
            collection.insert([ids, captions, vectors])
        else:
            client.insert("bench", [{"id": i, "caption": c, "vector": v} for i, c, v in zip(ids, captions, vectors)])


with ThreadPoolExecutor(int(threads)) as pool:
    for worker in [pool.submit(work) for _ in range(int(threads))]:
        worker.result()

client.load_collection("bench")
count = client.query("bench", "id >= 0", output_fields=["count(*)"], consistency_level="Strong")[0]["count(*)"]
assert count == total, count
