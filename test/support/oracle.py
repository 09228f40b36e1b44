"""The scope of the tests' Python snippets."""

import base64
import datetime as dt
import json
import logging
import os
import sys
import textwrap
import uuid
from decimal import Decimal

import lance
import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet as pq
from awkward import awkward_table
from pymilvus import DataType, Function, FunctionType, MilvusClient
from serve import serve

logging.disable(logging.CRITICAL)

# Slow to import and seldom needed, so only a snippet that uses one gets it.
ON_DEMAND = {"ml_dtypes": "ml_dtypes", "pl": "polars"}


def connect(port, **options):
    # pymilvus pings an idle connection every ten seconds, and Milvus Lite 3 hangs up on that as "too many pings".
    no_pings = {"grpc.keepalive_time_ms": 2**31 - 1}
    return MilvusClient(f"http://127.0.0.1:{port}", grpc_options=no_pings, **options)


def s3_client(options):
    """boto3's client for a location's `s3:` block."""
    import boto3

    keys = {"aws_access_key_id": options["access_key_id"], "aws_secret_access_key": options["secret_access_key"]}
    return boto3.client("s3", "us-east-1", endpoint_url=options["endpoint"], **keys)


def vectors(rows, dim=4):
    """Row i is [i, i + 0.5, i + 1, ...]."""
    values = np.arange(rows, dtype="f4")[:, None] + np.arange(dim, dtype="f4") / 2
    return pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), dim)


def write(path, columns, **options):
    return lance.write_dataset(pa.table(columns), path, **options)


def items(path, rows, **extra):
    """A plain table: id, title, vector, and any further columns."""
    return write(path, {"id": range(rows), "title": [f"item {i}" for i in range(rows)], "vector": vectors(rows), **extra})


def create(client, name, fields, load=True, functions=(), **options):
    """`fields` maps names to (type, options); the first is the primary key."""
    schema = client.create_schema(**options)
    for place, (field, (kind, settings)) in enumerate(fields.items()):
        schema.add_field(field, getattr(DataType, kind), is_primary=place == 0, **settings)
    for function in functions:
        schema.add_function(function)
    client.create_collection(name, schema=schema)
    if load:
        index = client.prepare_index_params()
        for field, (kind, _) in fields.items():
            if kind == "FLOAT_VECTOR":
                index.add_index(field, index_type="FLAT", metric_type="L2")
            if kind == "SPARSE_FLOAT_VECTOR":
                index.add_index(field, index_type="SPARSE_INVERTED_INDEX", metric_type="BM25" if functions else "IP")
        # An empty collection has nothing to index, and pymilvus would sleep before it asks.
        client.create_index(name, index, sync=False)
        client.load_collection(name)


ITEM_FIELDS = {"id": ("INT64", {}), "title": ("VARCHAR", {"max_length": 20}), "vector": ("FLOAT_VECTOR", {"dim": 4})}


def rows(client, name, key="id", filter="", **options):
    found = client.query(name, filter, output_fields=["*"], limit=16384, consistency_level="Strong", **options)
    return sorted((dict(row) for row in found), key=lambda row: row[key])


def count(client, name, filter="", **options):
    return client.query(name, filter, output_fields=["count(*)"], consistency_level="Strong", **options)[0]["count(*)"]


def same(actual, expected):
    assert actual == expected, f"\n  actual   {actual!r:.1500}\n  expected {expected!r:.1500}"


def same_table(actual, expected, key="id"):
    """Equal as pyarrow judges it, schema included, and with the same sign on every float's zero."""
    actual, expected = (table.take(pa.compute.sort_indices(table[key])) for table in (actual, expected))
    same(actual.column_names, expected.column_names)
    for field in expected.schema:
        ours, theirs = actual[field.name], expected[field.name]
        assert actual.schema.field(field.name).equals(field), f"{actual.schema.field(field.name)} is not {field}"
        if pa.types.is_dictionary(field.type):
            ours, theirs = ours.cast(field.type.value_type), theirs.cast(field.type.value_type)
        if pa.types.is_floating(field.type):
            same(repr(ours.to_pylist()), repr(theirs.to_pylist()))
        else:
            assert ours.equals(theirs), f"{field.name}:\n{ours}\nis not\n{theirs}"


serve(globals(), ON_DEMAND)
