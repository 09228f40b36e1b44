"""One shuffled epoch of a Lance table through PyTorch's DataLoader: python data_loader.py TABLE plain|draft RESULT"""

import io
import json
import os
import sys

import lance
import numpy as np
import torch
from PIL import Image

IMAGES = ["image1", "image2", "image3"]


class Documents(torch.utils.data.Dataset):
    def __init__(self, path, drafts):
        self.path, self.drafts, self.table = path, drafts, None
        self.rows = lance.dataset(path).count_rows()

    def __len__(self):
        return self.rows

    def __getitems__(self, places):
        self.table = self.table or lance.dataset(self.path)
        return [self.sample(row) for row in self.table.take(places, ["text", *IMAGES]).to_pylist()]

    def sample(self, row):
        pixels, mask = torch.zeros(3, 3, 224, 224), torch.zeros(3, dtype=torch.uint8)
        for place, name in enumerate(IMAGES):
            if row[name] is not None:
                image = Image.open(io.BytesIO(row[name]))
                if self.drafts:
                    image.draft("RGB", (224, 224))
                resized = np.array(image.convert("RGB").resize((224, 224), Image.BILINEAR))
                pixels[place], mask[place] = torch.from_numpy(resized).permute(2, 0, 1) / 255, 1
        return row["text"], pixels, mask


if __name__ == "__main__":
    # Lance cannot be used across a fork.
    workers = {"num_workers": os.cpu_count(), "multiprocessing_context": "spawn"}
    loader = torch.utils.data.DataLoader(Documents(sys.argv[1], sys.argv[2] == "draft"), 32, shuffle=True, **workers)
    images, total = 0, 0.0
    for _, pixels, mask in loader:
        images, total = images + int(mask.sum()), total + float(pixels[:, :, 0, 112, 112].sum())
    with open(sys.argv[3], "w") as file:
        json.dump({"images": images, "centre": total / images}, file)
