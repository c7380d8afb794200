"""Colour transfer beside scikit-image, color-matcher and POT: speed, memory and quality."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np
import ot
from color_matcher import ColorMatcher
from common import parser, peak_megabytes, photo, report, timed
from PIL import Image, ImageDraw
from skimage import data as skimage_data
from skimage.color import rgb2lab
from skimage.exposure import match_histograms
from skimage.metrics import structural_similarity
from sklearn.datasets import load_sample_image

from sklearn_srot import ColorTransfer

PHOTOS = ["autumn", "comunion", "grafiti", "rainbow-bridge"]
LARGE = (4000, 3000)


def as_bytes(image: np.ndarray) -> np.ndarray:
    return image.clip(0, 255).round().astype(np.uint8)


def ours(image: np.ndarray, reference: np.ndarray, **options: float) -> np.ndarray:
    return ColorTransfer(random_state=0, **options).fit_transform(image, reference)


def mkl(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return ColorMatcher().transfer(src=image, ref=reference, method="mkl")


def pot(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(0)
    X, Y = image.reshape(-1, 3) / 255, reference.reshape(-1, 3) / 255
    transport = ot.da.EMDTransport().fit(Xs=rng.choice(X, 1000), Xt=rng.choice(Y, 1000))
    return 255 * transport.transform(Xs=X).reshape(image.shape)


METHODS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "ours": ours,
    "ours, lam=0.01": partial(ours, lam=0.01),
    "match_histograms": partial(match_histograms, channel_axis=-1),
    "MKL": mkl,
    "POT": pot,
}


def sliced_wasserstein(image: np.ndarray, reference: np.ndarray) -> float:
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(64, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    first, second = (
        np.sort(directions @ rng.choice(colors.reshape(-1, 3), 50_000).T)
        for colors in (image, reference)
    )
    return float(np.sqrt(((first - second) ** 2).mean()))


def structure(image: np.ndarray, source: np.ndarray) -> float:
    return structural_similarity(rgb2lab(image)[..., 0], rgb2lab(source)[..., 0], data_range=100)


def shrunk(image: np.ndarray, side: int) -> np.ndarray:
    picture = Image.fromarray(image)
    picture.thumbnail((side, side))
    return np.asarray(picture)


def quality(data: Path) -> Iterator[list[str]]:
    images = {name: shrunk(photo(data, name), 640) for name in PHOTOS}
    for (name, image), (other, reference) in permutations(images.items(), 2):
        out = {key: as_bytes(method(image, reference)) for key, method in METHODS.items()}
        distances = [sliced_wasserstein(out[key], reference) for key in list(METHODS)[1:]]
        similarities = [structure(out[key], image) for key in ["ours", "POT"]]
        yield [
            f"{name} to {other}",
            *(f"{distance:.1f}" for distance in distances),
            *(f"{similarity:.2f}" for similarity in similarities),
        ]


def speed(data: Path) -> Iterator[list[str]]:
    paths = [str(data / f"photos/{name}.jpg") for name in ["comunion", "autumn"]]
    image, reference = (np.asarray(Image.open(path).resize(LARGE)) for path in paths)
    fitted = ColorTransfer(random_state=0).fit(image, reference)
    for name in ["ours", "match_histograms", "MKL"]:
        seconds, _ = timed(partial(METHODS[name], image, reference), 3)
        yield [f"{name}: fit and transform", f"{seconds:.2f} s"]
    yield ["ours: transform alone", f"{timed(partial(fitted.transform, image), 5)[0]:.2f} s"]
    peak = peak_megabytes(
        "import numpy as np, sklearn_srot; from PIL import Image\n"
        f"images = [np.asarray(Image.open(path).resize({LARGE})) for path in {paths}]\n"
        "sklearn_srot.ColorTransfer().fit_transform(*images)"
    )
    yield ["ours: peak of the process", f"{peak:.0f} MB"]


def contact_sheet(path: Path, width: int = 240, height: int = 160) -> None:
    china, flower = load_sample_image("china.jpg"), load_sample_image("flower.jpg")
    coffee, cat, rocket = skimage_data.coffee(), skimage_data.chelsea(), skimage_data.rocket()
    pairs = [(china, flower), (rocket, coffee), (coffee, china), (cat, rocket), (flower, cat)]
    titles = ["image", "reference", *METHODS]
    sheet = Image.new("RGB", (width * len(titles), 24 + height * len(pairs)), "white")
    for column, title in enumerate(titles):
        ImageDraw.Draw(sheet).text((column * width + 4, 2), title, "black", font_size=16)
    for row, pair in enumerate(pairs):
        for column, tile in enumerate([*pair, *(method(*pair) for method in METHODS.values())]):
            picture = Image.fromarray(as_bytes(tile)).resize((width - 2, height - 2))
            sheet.paste(picture, (column * width, 24 + row * height))
    sheet.save(path, quality=88)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("part", choices=["speed", "quality", "sheet"])
    arguments = options.parse_args()
    if arguments.part == "speed":
        report(["12 megapixels", "measured"], speed(arguments.data), arguments.output)
    elif arguments.part == "quality":
        header = ["pair", "SW ours", "SW histograms", "SW MKL", "SW POT", "SSIM ours", "SSIM POT"]
        report(header, quality(arguments.data), arguments.output)
    else:
        contact_sheet(arguments.output or Path("contact_sheet.jpg"))
