"""The scope of the Python snippets that judge the numeric steps."""

import io
import json
import os
import shutil

import lance
import numpy as np
import pyarrow as pa
from PIL import Image, ImageOps
from serve import serve

ON_DEMAND = {
    "datasets": "sklearn.datasets",
    "decomposition": "sklearn.decomposition",
    "hf": "transformers",
    "neighbors": "sklearn.neighbors",
    "st": "sentence_transformers",
    "torch": "torch",
}


def write(path, **columns):
    """Rows are numbered in `id`. A matrix becomes a column of vectors."""
    rows = len(next(iter(columns.values())))
    vectors = lambda matrix: pa.FixedSizeListArray.from_arrays(pa.array(matrix.ravel()), matrix.shape[1])
    arrays = {name: vectors(one) if isinstance(one, np.ndarray) else one for name, one in columns.items()}
    lance.write_dataset(pa.table({"id": range(rows), **arrays}), path, mode="overwrite")


def column(path, name):
    return lance.dataset(path).to_table().sort_by("id")[name]


def matrix(path, name="vector"):
    values = column(path, name).combine_chunks()
    return values.flatten().to_numpy().reshape(len(values), -1).astype("f8")


def cosines(ours, theirs):
    ours, theirs = np.asarray(ours, "f8"), np.asarray(theirs, "f8")
    assert ours.shape == theirs.shape, (ours.shape, theirs.shape)
    return (ours * theirs).sum(1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)


def assert_alike(ours, theirs, least):
    """In direction, and to a hundredth in length."""
    found = cosines(ours, theirs)
    assert found.min() >= least, {int(row): float(found[row]) for row in np.flatnonzero(~(found >= least))}
    np.testing.assert_allclose(np.linalg.norm(ours, axis=1), np.linalg.norm(theirs, axis=1), rtol=0.01)


def encoded(image, kind, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


serve(globals(), ON_DEMAND)
