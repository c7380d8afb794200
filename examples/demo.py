"""Recolour one of scikit-learn's sample photos with the other's colours."""

import time
from pathlib import Path

import numpy as np
from PIL import Image
from sklearn.datasets import load_sample_image

from sklearn_srot import SemiRelaxedOTTransport, runtime_info

image, reference = load_sample_image("china.jpg"), load_sample_image("flower.jpg")
model = SemiRelaxedOTTransport(relax="target", n_prototypes=2048, n_neighbors=16, random_state=0)
start = time.perf_counter()
colors = model.fit_transform(image.reshape(-1, 3), Xt=reference.reshape(-1, 3))
seconds = time.perf_counter() - start
Path("output").mkdir(exist_ok=True)
Image.fromarray(colors.clip(0, 255).round().astype(np.uint8).reshape(image.shape)).save(
    "output/demo.png"
)
plan = model.result_.plan
print(
    f"{seconds:.2f} s, gap {model.dual_gap_:.1e}, sparsity {1 - plan.nnz / np.prod(plan.shape):.2%}"
)
print(runtime_info())
