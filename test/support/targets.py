"""Targets on servers, as other people's libraries read and write them. A row is [id, n], and its vector is [n, 0, 0, 1].

Each class imports its own client, since they are not all in one environment.
"""

CLIENTS = {}


def records(rows):
    return [{"id": key, "n": n, "vector": [float(n), 0.0, 0.0, 1.0]} for key, n in rows]


class Target:
    """`put` replaces rows by key, as far as the store can. `remake` drops the target, and makes it with other rows."""

    def __init__(self, name, port):
        self.name, self.port = name, port


class mysql(Target):
    def sql(self, text):
        import pymysql

        with pymysql.connect(host="127.0.0.1", port=self.port, user="root", database="test", autocommit=True) as db:
            with db.cursor() as cursor:
                cursor.execute(text)
                return [list(row) for row in cursor.fetchall()]

    def rows(self):
        return self.sql(f"SELECT id, n FROM {self.name}") if self.sql(f"SHOW TABLES LIKE '{self.name}'") else []

    def put(self, rows):
        # The column's type depends on the server, so a row that is there lends its vector.
        values = " UNION ALL ".join(f"SELECT {key} id, {n} n" for key, n in rows)
        self.sql(f"REPLACE INTO {self.name} (id, n, vector) SELECT * FROM ({values}) given, (SELECT vector FROM {self.name} LIMIT 1) lent")

    def remove(self, keys):
        self.sql(f"DELETE FROM {self.name} WHERE id IN ({', '.join(map(str, keys))})")

    def remake(self, rows):
        self.put(rows)
        self.sql(f"CREATE TABLE {self.name}_new LIKE {self.name}")
        self.sql(f"INSERT INTO {self.name}_new SELECT * FROM {self.name} WHERE id IN ({', '.join(str(key) for key, _ in rows)})")
        self.sql(f"DROP TABLE {self.name}")
        self.sql(f"RENAME TABLE {self.name}_new TO {self.name}")


class milvus(Target):
    @property
    def client(self):
        from pymilvus import MilvusClient

        if self.port not in CLIENTS:
            CLIENTS[self.port] = MilvusClient(f"http://127.0.0.1:{self.port}")
        return CLIENTS[self.port]

    def rows(self):
        query = lambda fields, **options: self.client.query(self.name, "", fields, consistency_level="Strong", **options)
        found = query(["id", "n"], limit=16384)
        # A query hides doubles, and the count does not.
        assert query(["count(*)"])[0]["count(*)"] == len(found), "a row is stored twice"
        return [[row["id"], row["n"]] for row in found]

    def put(self, rows):
        fields = self.client.describe_collection(self.name)["fields"]
        [primary] = [field for field in fields if field.get("is_primary")]
        if primary.get("auto_id"):
            self.client.insert(self.name, records(rows))
        else:
            self.client.upsert(self.name, records(rows))

    def remove(self, keys):
        self.client.delete(self.name, keys)

    def remake(self, rows):
        from pymilvus import DataType

        if self.name not in self.client.list_collections():
            self.client.drop_alias(self.name)
        else:
            self.client.drop_collection(self.name)
        schema = self.client.create_schema()
        schema.add_field("id", DataType.INT64, is_primary=True)
        schema.add_field("n", DataType.INT64)
        schema.add_field("vector", DataType.FLOAT_VECTOR, dim=4)
        index = self.client.prepare_index_params()
        index.add_index("vector", index_type="FLAT", metric_type="L2")
        self.client.create_collection(self.name, schema=schema)
        self.client.create_index(self.name, index, sync=False)
        self.client.load_collection(self.name)
        self.client.insert(self.name, records(rows))


def chroma_client(port, **options):
    import chromadb

    settings = chromadb.Settings(anonymized_telemetry=False)
    key = (port, *options.items())
    if key not in CLIENTS:
        CLIENTS[key] = chromadb.HttpClient("127.0.0.1", port, settings=settings, **options)
    return CLIENTS[key]


class chroma(Target):
    """No collection gets an embedding function, since the default one would download a model."""

    @property
    def collection(self):
        return chroma_client(self.port).get_collection(self.name, embedding_function=None)

    def rows(self):
        # A job with no key keeps its column `id` as metadata.
        found = self.collection.get(include=["metadatas"])
        return [[int(row.get("id", key)), row["n"]] for key, row in zip(found["ids"], found["metadatas"])]

    def put(self, rows):
        vectors = [row["vector"] for row in records(rows)]
        self.collection.upsert([str(key) for key, _ in rows], vectors, [{"n": n} for _, n in rows])

    def remove(self, keys):
        self.collection.delete([str(key) for key in keys])

    def remake(self, rows):
        chroma_client(self.port).delete_collection(self.name)
        chroma_client(self.port).create_collection(self.name, embedding_function=None)
        self.put(rows)
