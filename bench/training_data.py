"""The inputs of the training parts, and a check of their outputs: python training_data.py NAME ARGS..."""

import glob
import hashlib
import io
import json
import os
import sys

import numpy as np

DISTINCT_PICTURES = 500


def photos(folder, count, first=None):
    """JPEGs of 1024 x 768, and documents that use each once. With `first`, the files are links to that folder's."""
    from PIL import Image
    from sklearn.datasets import load_sample_images

    random, count, pictures = np.random.default_rng(0), int(count), []
    originals = [Image.fromarray(image) for image in load_sample_images().images]
    for number in range(0 if first else DISTINCT_PICTURES):
        left, top, file = random.uniform(0, 200), random.uniform(0, 97), io.BytesIO()
        originals[number % 2].resize((1024, 768), box=(left, top, left + 440, top + 330)).save(file, "JPEG", quality=85)
        pictures.append(file.getvalue())
    os.makedirs(f"{folder}/photos")
    linked = sorted(glob.glob(f"{first}/photos/*")) if first else []
    for number in range(count):
        path = f"{folder}/photos/photo{number:07}.jpg"
        if first:
            os.link(linked[number % len(linked)], path)
            continue
        # A comment makes each file's bytes its own.
        picture = pictures[number % DISTINCT_PICTURES]
        with open(path, "wb") as file:
            file.write(picture[:20] + b"\xff\xfe\x00\x09" + b"%07d" % number + picture[20:])
    names = [f"photo{number:07}" for number in random.permutation(count)]
    with open(f"{folder}/docs.jsonl", "w") as file:
        for docid in range(count):
            ids = [names.pop() for _ in range(min(len(names), 3 - docid % 2))]
            if ids:
                images = {f"image_id{place + 1}": name for place, name in enumerate(ids)}
                print(json.dumps({"docid": docid, "text": f"Document {docid}, about its photos.", **images}), file=file)


def digest(pattern):
    """Of alpaca rows in any order, whatever their spacing."""
    rows, total = 0, 0
    for path in glob.glob(pattern):
        with open(path, "rb") as file:
            for row in map(json.loads, file):
                parts = [row["instruction"], row["output"], *row["input"]]
                total += int(hashlib.sha256("|".join(parts).encode()).hexdigest(), 16)
                rows += 1
    print(json.dumps({"rows": rows, "digest": f"{total:x}"}))


globals()[sys.argv[1]](*sys.argv[2:])
