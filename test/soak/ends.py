"""The soak's sources and targets, written and read by other people's libraries. A row is (id, title, vector)."""

import glob
import hashlib
import json
import os

import lance as pylance
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pymilvus import MilvusClient

ROWS, DIM = 40_000, 16
SCHEMA = pa.schema([("id", pa.int64()), ("title", pa.string()), ("vector", pa.list_(pa.float32(), DIM))])


def table_of(rows):
    return pa.table([list(column) for column in zip(*rows)], schema=SCHEMA)


def rows_of(table):
    return list(zip(*(table[name].to_pylist() for name in SCHEMA.names)))


class End:
    def __init__(self, **settings):
        self.__dict__.update(settings)

    def summary(self):
        """The number of rows, doubles included, and a digest of every value."""
        lines = sorted(repr((key, title, np.array(vector, "f4").tobytes())) for key, title, vector in self.rows())
        return [len(lines), hashlib.sha256("\n".join(lines).encode()).hexdigest()]

    def change(self, seed):
        """Fills an empty source. Otherwise updates 20% of the rows, deletes 2%, and adds as many."""
        random = np.random.default_rng(seed)
        keys = random.permutation([row[0] for row in self.rows()]).tolist()
        gone, updated = keys[: len(keys) // 50], keys[len(keys) - len(keys) // 5 :]
        first = max(keys, default=0) + 1
        written = updated + list(range(first, first + (len(gone) or ROWS)))
        vectors = random.standard_normal((len(written), DIM), dtype="f4").tolist()
        self.apply([(key, f"{key} of {seed}", vector) for key, vector in zip(written, vectors)], gone, random)


class lance(End):
    def rows(self):
        return rows_of(pylance.dataset(self.path).to_table()) if glob.glob(f"{self.path}/_versions/*.manifest") else []

    def apply(self, rows, gone, random):
        if not gone:
            return pylance.write_dataset(table_of(rows), self.path, max_rows_per_file=5000)
        merge = pylance.dataset(self.path).merge_insert("id")
        merge.when_matched_update_all().when_not_matched_insert_all().execute(table_of(rows))
        pylance.dataset(self.path).delete(f"id in {tuple(gone)}")
        if random.random() < 0.25:
            pylance.dataset(self.path).optimize.compact_files(target_rows_per_fragment=10_000)


class parquet(End):
    def rows(self):
        return rows_of(pq.read_table(self.path)) if os.path.exists(self.path) else []

    def apply(self, rows, gone, _random):
        kept = {row[0]: row for row in self.rows() + rows}
        for key in gone:
            del kept[key]
        pq.write_table(table_of(kept.values()), self.path, row_group_size=2000)


class files(End):
    def rows(self):
        return [row for path in glob.glob(f"{self.path}/*.parquet") for row in rows_of(pq.read_table(path))]

    def summary(self):
        """None while files are being put in place, which other readers must wait out."""
        return super().summary() if os.path.exists(f"{self.path}/_SUCCESS") or not self.rows() else None


class mysql(End):
    def rows(self):
        if not self.sql("SHOW TABLES LIKE %s", self.name):
            return []
        vector = lambda value: json.loads(value) if isinstance(value, str) else np.frombuffer(value, "f4")
        return [(key, title, vector(value)) for key, title, value in self.sql(f"SELECT id, title, vector FROM {self.name}")]

    def apply(self, rows, gone, _random):
        self.sql(f"CREATE TABLE IF NOT EXISTS {self.name} (id BIGINT PRIMARY KEY, title VARCHAR(40) NOT NULL, vector BLOB NOT NULL)")
        for start in range(0, len(rows), 100):
            some = rows[start : start + 100]
            values = [value for key, title, vector in some for value in (key, title, np.array(vector, "f4").tobytes())]
            self.sql(f"REPLACE INTO {self.name} VALUES {', '.join(['(%s, %s, %s)'] * len(some))}", *values)
        if gone:
            self.sql(f"DELETE FROM {self.name} WHERE id IN {tuple(gone)}")


class milvus(End):
    def rows(self):
        client = MilvusClient(f"http://127.0.0.1:{self.milvus_port}")
        if not client.has_collection(self.name):
            return []
        query = lambda where, fields: client.query(self.name, where, fields, consistency_level="Strong")
        rows, start = [], 0
        while query(f"id >= {start}", ["count(*)"])[0]["count(*)"]:
            rows += query(f"{start} <= id < {start + 10_000}", SCHEMA.names)
            start += 10_000
        # A query hides doubles, and the count does not.
        count = query("", ["count(*)"])[0]["count(*)"]
        assert count == len(rows), f"Milvus counts {count} rows, and a query gives {len(rows)}"
        return [(row["id"], row["title"], row["vector"]) for row in rows]
