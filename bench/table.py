"""Writes the benchmark's table: python table.py PATH ROWS"""

import sys

import lance
import numpy as np
import pyarrow as pa

DIM = 768
STEP = 10_000
WORDS = "a photo of the red small dog cat on old wooden table near river at night with two people".split()
SCHEMA = pa.schema([("id", pa.int64()), ("caption", pa.string()), ("vector", pa.list_(pa.float32(), DIM))])


def batches(rows):
    random = np.random.default_rng(7)
    for start in range(0, rows, STEP):
        count = min(STEP, rows - start)
        captions = [" ".join(random.choice(WORDS, random.integers(5, 16))) for _ in range(count)]
        values = pa.array(random.standard_normal(count * DIM, dtype=np.float32))
        vectors = pa.FixedSizeListArray.from_arrays(values, DIM)
        yield pa.record_batch([np.arange(start, start + count), captions, vectors], schema=SCHEMA)


lance.write_dataset(pa.RecordBatchReader.from_batches(SCHEMA, batches(int(sys.argv[2]))), sys.argv[1])
