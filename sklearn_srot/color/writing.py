"""Writing image files. Pillow does all but those of more than 8 bits a channel."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ..utils.optional import require
from .atomic import write_atomically
from .picture import Picture
from .png import encode_deep_png, with_chunks
from .tiff import encode_deep_tiff

FORMATS = {
    **dict.fromkeys([".jpg", ".jpeg", ".jpe", ".jfif"], "JPEG"),
    **dict.fromkeys([".tif", ".tiff"], "TIFF"),
    ".png": "PNG",
    ".webp": "WEBP",
    ".avif": "AVIF",
    ".gif": "GIF",
    ".bmp": "BMP",
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "TIFF": {"compression": "tiff_adobe_deflate"},
    "WEBP": {"quality": 95},
    "AVIF": {"quality": 95, "subsampling": "4:4:4"},
}
_MAX_DPI = {"JPEG": 2**16 - 1, "TIFF": 2**32 - 1}
_MAX_METRIC_DPI = int(0.0254 * (2**31 - 1))  # PNG and BMP count pixels per metre


def can_write(suffix: str) -> bool:
    known = require("PIL.Image", "image").registered_extensions()
    return suffix.lower() in FORMATS and suffix.lower() in known


def file_format(path: Path) -> str:
    if not can_write(path.suffix):
        usable = ", ".join(filter(can_write, FORMATS))
        raise ValueError(f"cannot write this kind of file; use one of {usable}")
    return FORMATS[path.suffix.lower()]


def write_picture(path: Path, picture: Picture) -> None:
    """Write in the format that the extension names, as deep as it allows."""
    kind = file_format(path)
    if picture.dpi and max(picture.dpi) > _MAX_DPI.get(kind, _MAX_METRIC_DPI):
        picture = picture._replace(dpi=None)
    tags = picture.png_tags if kind == "PNG" else ()
    if tags:  # they are the input's own statement of the profile
        picture = picture._replace(profile=None)
    if picture.pixels.dtype != np.uint8 and kind in ("PNG", "TIFF"):
        content = encode_deep_png(picture) if kind == "PNG" else encode_deep_tiff(picture)
    else:
        content = _by_pillow(picture.at_depth(np.uint8), kind)
    write_atomically(path, with_chunks(content, *tags) if tags else content)


def _by_pillow(picture: Picture, kind: str) -> bytes:
    if kind in ("BMP", "GIF"):
        picture = picture.in_profile(None)
    pixels = picture.pixels
    if kind in ("JPEG", "BMP", "GIF"):
        alpha = pixels[..., 3:]
        if ((alpha < 255) & ((alpha > 0) | (kind != "GIF"))).any():
            raise ValueError(f"{kind} cannot keep the image's transparency; use .png or .tif")
        pixels = pixels[..., :3]
    image = require("PIL.Image", "image").fromarray(pixels)
    if kind == "GIF" and (clear := (picture.pixels[..., 3:] == 0).any(axis=2)).any():
        image = image.quantize(255)  # the last entry is left for the transparent pixels
        image.putpalette((image.getpalette() + [0] * 768)[:768])
        image.putdata(np.where(clear, 255, image).astype(np.uint8).tobytes())
        image.info["transparency"] = 255
    exif = None if kind == "TIFF" else picture.exif  # there its tags would clash with the layout's
    metadata = {"icc_profile": picture.profile, "exif": exif, "dpi": picture.dpi}
    options = {key: value for key, value in metadata.items() if value} | _OPTIONS.get(kind, {})
    image.save(buffer := BytesIO(), kind, **options)
    return buffer.getvalue()
