"""Reading and writing image files. Pillow does all but those of more than 8 bits a channel."""

import struct
import warnings
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from .._optional import require
from .atomic import write_atomically
from .picture import ORIENTATION, Image, Picture, from_pillow, from_samples, upright

MOST_PIXELS = 150_000_000
FORMATS = {
    **dict.fromkeys([".jpg", ".jpeg"], "JPEG"),
    **dict.fromkeys([".tif", ".tiff"], "TIFF"),
    ".png": "PNG",
    ".webp": "WEBP",
    ".bmp": "BMP",
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "TIFF": {"compression": "tiff_adobe_deflate"},
    "WEBP": {"quality": 95},
}
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PNG_HEADER_END, _PNG_BIT_DEPTH = 33, 24


def read_picture(path: Path) -> Picture:
    """Read a file, or raise with the cause."""
    with open(path, "rb") as file:
        head = file.read(_PNG_HEADER_END)
    try:
        with warnings.catch_warnings(action="ignore"):  # of sizes below our own limit
            deep = _read_deep_tiff(path) if head[:4] in _TIFF_MARKS else None
            return deep or _read_by_pillow(path, head)
    except Image.UnidentifiedImageError as error:
        raise ValueError("not an image file, or one whose header is damaged") from error
    except Image.DecompressionBombError as error:
        raise ValueError(f"more pixels than the limit of {MOST_PIXELS:,}") from error
    except (_Refused, ImportError, MemoryError):
        raise
    except Exception as error:  # each decoder has its own kinds
        raise ValueError(f"the image is truncated or damaged ({error})") from error


class _Refused(ValueError):
    """A sound file that we do not take."""


def _check_size(width: int, height: int, frames: int) -> None:
    if width * height > MOST_PIXELS:
        raise _Refused(f"{width} by {height} is more pixels than the limit of {MOST_PIXELS:,}")
    if frames > 1:
        raise _Refused(f"it has {frames} frames or pages; save them as single images")


def _read_by_pillow(path: Path, head: bytes) -> Picture:
    with Image.open(path) as image:
        # A camera's JPEG may hold a preview as a second frame. TIFF pages are counted already.
        frames = 1 if image.format in ("MPO", "TIFF") else getattr(image, "n_frames", 1)
        _check_size(image.width, image.height, frames)
        image.load()
        if image.format == "PNG" and head[_PNG_BIT_DEPTH] == 16:
            samples = require("imagecodecs", "image").png_decode(path.read_bytes())
            picture = from_samples(samples, image.info.get("icc_profile"))
        else:
            picture = from_pillow(image)
        if image.format == "TIFF":  # Pillow has turned it, and its tags describe the old layout
            if np.max(image.tag_v2.get(258, 1)) > 8:
                picture = picture.at_depth(np.uint16)
            return picture._replace(dpi=image.info.get("dpi"))
        exif = image.getexif()
        pixels = upright(picture.pixels, exif.pop(ORIENTATION, 1))
        return Picture(
            pixels, picture.profile, exif.tobytes() if exif else None, image.info.get("dpi")
        )


def _read_deep_tiff(path: Path) -> Picture | None:
    """Read a grey or RGB TIFF of more than 8 bits. Others give None."""
    with require("tifffile", "image").TiffFile(path) as file:
        page = file.pages.first
        pages = sum(not other.is_reduced for other in file.pages)
        _check_size(page.imagewidth, page.imagelength, pages)
        model = page.photometric.name
        if page.bitspersample <= 8 or model not in ("RGB", "MINISBLACK", "MINISWHITE"):
            return None
        samples, white = page.asarray(), 2**page.bitspersample - 1
        if samples.dtype.kind not in "uf":
            raise _Refused(f"samples of type {samples.dtype} are not supported")
        if page.axes.startswith("S"):
            samples = np.moveaxis(samples, 0, -1)
        if samples.dtype.kind == "u" and white != 65535:
            samples = (samples * (65535 / white)).round().astype(np.uint16)
        picture = from_samples(samples, page.tags.valueof("InterColorProfile"))
        pixels, white = picture.pixels, 1 if samples.dtype.kind == "f" else 65535
        if model == "MINISWHITE":
            pixels[..., :3] = white - pixels[..., :3]
        if page.extrasamples[:1] == (1,):  # the colours are multiplied by alpha
            pixels[..., :3] = (pixels[..., :3] / (pixels[..., 3:] / white + 1e-12)).clip(0, white)
        return picture._replace(pixels=upright(pixels, page.tags.valueof("Orientation")))


def file_format(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise ValueError(f"cannot write this kind of file; use one of {', '.join(FORMATS)}")
    return FORMATS[path.suffix.lower()]


def write_picture(path: Path, picture: Picture) -> None:
    """Write in the format that the extension names, as deep as it allows."""
    kind = file_format(path)
    if picture.pixels.dtype != np.uint8 and kind in ("PNG", "TIFF"):
        content = _deep_png(picture.at_depth(np.uint16)) if kind == "PNG" else _deep_tiff(picture)
    else:
        content = _by_pillow(picture.at_depth(np.uint8), kind)
    write_atomically(path, content)


def _by_pillow(picture: Picture, kind: str) -> bytes:
    if kind == "BMP":
        picture = picture.in_profile(None)
    pixels = picture.pixels
    if kind in ("JPEG", "BMP"):
        if (pixels[..., 3:] < 255).any():
            raise ValueError(f"{kind} cannot keep the image's transparency; use .png or .tif")
        pixels = pixels[..., :3]
    exif = None if kind == "TIFF" else picture.exif  # there its tags would clash with the layout's
    metadata = {"icc_profile": picture.profile, "exif": exif, "dpi": picture.dpi}
    options = {key: value for key, value in metadata.items() if value} | _OPTIONS.get(kind, {})
    Image.fromarray(pixels).save(buffer := BytesIO(), kind, **options)
    return buffer.getvalue()


def _deep_tiff(picture: Picture) -> bytes:
    require("tifffile", "image").imwrite(
        buffer := BytesIO(),
        picture.pixels,
        photometric="rgb",
        extrasamples=["unassalpha"] * (picture.pixels.shape[2] - 3),
        compression="zlib",
        iccprofile=picture.profile,
        metadata=None,
    )
    return buffer.getvalue()


def _deep_png(picture: Picture) -> bytes:
    content = bytes(
        require("imagecodecs", "image").png_encode(np.ascontiguousarray(picture.pixels))
    )
    chunks = []
    if picture.profile:
        chunks.append(b"iCCP" + b"ICC profile\0\0" + zlib.compress(picture.profile))
    if picture.exif:
        chunks.append(b"eXIf" + picture.exif.removeprefix(b"Exif\0\0"))
    framed = [struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks]
    return b"".join([content[:_PNG_HEADER_END], *framed, content[_PNG_HEADER_END:]])
