"""Writes the tables of the steps' benchmarks, and checks their results.

python steps_data.py texts|photos|vectors PATH ROWS [DIMS]
python steps_data.py compare|variance OURS THEIRS
"""

import io
import json
import sys
from pydoc_data.topics import topics

import lance
import numpy as np
import pyarrow as pa

RANDOM = np.random.default_rng(7)
STEP = 10_000


def texts(path, rows):
    """Distinct runs of Python's own manual: a median of 30 words, with a tail past the model's limit."""
    words = [word for word in " ".join(topics.values()).split() if word.strip(".,").isalpha()]
    lengths = np.clip(RANDOM.lognormal(np.log(30), 1.1, rows).astype(int), 2, 600)
    starts = RANDOM.choice(len(words) - 600, rows, replace=False)
    column = [f"{row}. {' '.join(words[start : start + length])}" for row, (start, length) in enumerate(zip(starts, lengths))]
    lance.write_dataset(pa.table({"id": range(rows), "text": column}), path)


def photos(path, rows):
    """Distinct crops of scikit-learn's two photographs, as JPEGs of 1024 x 768."""
    from PIL import Image
    from sklearn.datasets import load_sample_images

    originals = [Image.fromarray(image) for image in load_sample_images().images]
    column = []
    for row in range(rows):
        left, top, file = RANDOM.uniform(0, 200), RANDOM.uniform(0, 97), io.BytesIO()
        originals[row % 2].resize((1024, 768), box=(left, top, left + 440, top + 330)).save(file, "JPEG", quality=90)
        column.append(file.getvalue())
    lance.write_dataset(pa.table({"id": range(rows), "image": column}), path)


def vectors(path, rows, dims):
    """Around a mean, with a variance that falls off along random directions, as an embedding's does."""
    mixing = (np.linalg.qr(RANDOM.standard_normal((dims, dims)))[0] / np.sqrt(np.arange(1, dims + 1))[:, None]).astype("f4")
    schema = pa.schema([("id", pa.int64()), ("vector", pa.list_(pa.float32(), dims))])

    def batches():
        for start in range(0, rows, STEP):
            values = RANDOM.standard_normal((min(STEP, rows - start), dims), dtype="f4") @ mixing + 0.1
            column = pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), dims)
            yield pa.record_batch([np.arange(start, start + len(values)), column], schema=schema)

    lance.write_dataset(pa.RecordBatchReader.from_batches(schema, batches()), path)


def read(path):
    table = lance.dataset(path).to_table(["id", "vector"]).sort_by("id")
    return table["vector"].combine_chunks().flatten().to_numpy().reshape(len(table), -1)


def compare(ours, theirs):
    ours, theirs = read(ours), read(theirs)
    cosines = (ours * theirs).sum(1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)
    print(json.dumps({"rows": len(ours), "figure": float(cosines.min())}))


def variance(ours, theirs):
    ours, theirs = read(ours), read(theirs)
    figure = ours.var(0, dtype="f8").sum() / theirs.var(0, dtype="f8").sum()
    print(json.dumps({"rows": len(ours), "figure": float(figure)}))


globals()[sys.argv[1]](*(int(word) if word.isdigit() else word for word in sys.argv[2:]))
