"""Recolour one of scikit-learn's sample photos with the other's colours: ``make demo``."""

from importlib.resources import files
from pathlib import Path

import numpy as np
from PIL import Image

from sklearn_srot.color.cli import main

photos = [str(files("sklearn.datasets.images") / name) for name in ["china.jpg", "flower.jpg"]]
Path("output").mkdir(exist_ok=True)
if status := main([*photos, "-o", "output/recolored.png", "--verbose"]):
    raise SystemExit(status)
panels = [np.asarray(Image.open(path)) for path in [*photos, "output/recolored.png"]]
Image.fromarray(np.hstack(panels)).save("output/demo.png")
print("output/demo.png shows the image, the reference and the result.")
