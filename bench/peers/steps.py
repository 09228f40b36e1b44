"""The scripts that the steps replace, from Lance to Lance: python steps.py NAME SOURCE TARGET MODEL_OR_DIMS"""

import io
import sys

import lance
import numpy as np
import pyarrow as pa

name, source, target, setting = sys.argv[1:]
dataset = lance.dataset(source)


def column_of(matrix):
    return pa.FixedSizeListArray.from_arrays(pa.array(matrix.astype("f4", copy=False).ravel()), matrix.shape[1])


def matrix_of(column):
    return column.flatten().to_numpy().reshape(len(column), -1)


def sentence_transformers():
    """It sorts all texts by length, and takes 32 at a time."""
    from sentence_transformers import SentenceTransformer

    table = dataset.to_table()
    vectors = SentenceTransformer(setting, device="cpu").encode(table["text"].to_pylist())
    lance.write_dataset(table.append_column("vector", column_of(vectors)), target)


def pytorch():
    """Eight at a time is its fastest on a processor."""
    import torch
    from PIL import Image
    from transformers import AutoImageProcessor, AutoModel

    processor, model = AutoImageProcessor.from_pretrained(setting), AutoModel.from_pretrained(setting)
    table, vectors = dataset.to_table(), []
    with torch.inference_mode():
        for batch in table.to_batches(8):
            images = [Image.open(io.BytesIO(file)) for file in batch["image"].to_pylist()]
            vectors.append(model(**processor(images, return_tensors="pt")).pooler_output.numpy())
    lance.write_dataset(table.append_column("vector", column_of(np.concatenate(vectors))), target)


def incremental_pca():
    """Batches of 10,000 rows, which is faster than its default."""
    from sklearn.decomposition import IncrementalPCA

    model = IncrementalPCA(int(setting))
    for batch in dataset.to_batches(["vector"], batch_size=10_000):
        model.partial_fit(matrix_of(batch["vector"]))
    schema = dataset.schema.set(1, pa.field("vector", pa.list_(pa.float32(), int(setting))))
    batches = (
        pa.record_batch([batch["id"], column_of(model.transform(matrix_of(batch["vector"])))], schema=schema)
        for batch in dataset.to_batches(batch_size=10_000)
    )
    lance.write_dataset(pa.RecordBatchReader.from_batches(schema, batches), target)


def pca():
    from sklearn.decomposition import PCA

    table = dataset.to_table()
    projected = PCA(int(setting), svd_solver="covariance_eigh").fit_transform(matrix_of(table["vector"].combine_chunks()))
    lance.write_dataset(table.set_column(1, "vector", column_of(projected)), target)


globals()[name]()
