"""The scope of the tests' snippets for Chroma's own client. None may let it load its default embedding model."""

import os

os.environ["ANONYMIZED_TELEMETRY"] = "False"

import chromadb
import numpy as np
from serve import serve
from targets import chroma_client


def create(client, name, **options):
    return client.create_collection(name, embedding_function=None, **options)


def get(client, name):
    return client.get_collection(name, embedding_function=None)


def rows(client, name):
    """By id: the document, the URI, the embedding's bytes, and the metadata as text, which tells 1.0 from 1."""
    found = get(client, name).get(include=["documents", "uris", "embeddings", "metadatas"])
    vectors = [np.asarray(vector, "f4").tobytes().hex() for vector in found["embeddings"]]
    metadata = [repr(sorted((row or {}).items())) for row in found["metadatas"]]
    return dict(zip(found["ids"], zip(found["documents"], found["uris"], vectors, metadata)))


def same(actual, expected):
    assert actual == expected, f"\n  actual   {actual!r:.1500}\n  expected {expected!r:.1500}"


serve(globals(), {})
