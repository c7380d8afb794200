"""Reading a file or a Pillow image, which settles its range, profile, orientation and alpha."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..utils.optional import require
from .exif import ORIENTATION, open_image, tags_of, without_orientation
from .heif import avif_profile, brands, heic_profile, is_heic, read_heic
from .levels import find_white
from .limits import CAMERA_RAW, MAX_PIXELS, Refused, check_size
from .picture import Picture
from .pillow import from_pillow
from .png import read_png
from .tiff import TIFF_MARKS, read_tiff

_RAW_MARKS = (b"FUJIFILMCCD-RAW", b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FOVb", b"\0MRM")
_UNREAD_MARKS = {
    (b"\xff\x0a", b"\0\0\0\x0cJXL "): "JPEG XL",
    (b"II\xbc",): "JPEG XR",
    (b"v/1\x01",): "OpenEXR",
    (b"#?RADIANCE", b"#?RGBE"): "Radiance HDR",
    (b"SDPX", b"XPDS"): "DPX",
    (b"PF\n",): "colour PFM",
    (b"gimp xcf",): "XCF",
    (b"8BPS",): "this kind of Photoshop file",
    (b"%PDF",): "PDF",
    (b"\x1aE\xdf\xa3",): "Matroska or WebM video",
}
_SUBFILE_TYPE, _BITS, _PLANAR = 254, 258, 284  # TIFF tags


def read_picture(path: Path, white: float | None = None) -> Picture:
    """Read a file, or raise with the cause. ``white`` states the range of float samples."""
    pillow = require("PIL.Image", "image")
    with open(path, "rb") as file, warnings.catch_warnings():
        # They warn of sizes below our own limit, and of tags that we do not use.
        warnings.filterwarnings("ignore", module="PIL|tifffile|imagecodecs|pillow_heif")
        head = file.read(1024)
        try:
            picture = _decode(file, head, white)
        except pillow.UnidentifiedImageError as error:
            raise ValueError(_why_unread(head)) from error
        except pillow.DecompressionBombError as error:
            raise ValueError(f"more pixels than the limit of {MAX_PIXELS:,}") from error
        except (Refused, ImportError, MemoryError):
            raise
        except Exception as error:  # each decoder has its own kinds
            raise ValueError(f"the image is truncated or damaged ({error})") from error
    if picture.pixels.dtype.kind == "f" and picture.white is None:
        return picture._replace(white=find_white(picture.pixels, "the image", white))
    return picture


def _decode(file: Any, head: bytes, white: float | None) -> Picture:
    if head.startswith(_RAW_MARKS) or b"crx " in brands(head):
        raise Refused(CAMERA_RAW)
    if head.startswith(TIFF_MARKS):
        return read_tiff(head + file.read(), white)
    if is_heic(head):
        return read_heic(head + file.read())
    with open_image(file) as image:
        # A camera's JPEG may hold a preview as a second frame.
        frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        check_size(image.width, image.height, frames)
        picture = _upright(image, deep=True)
        return picture._replace(exif=without_orientation(tags_of(image)))


def read_opened(image: Any) -> Picture:
    """Read a caller's Pillow image, at its own depth. The range of floats is left open."""
    if not hasattr(image, "tag_v2"):  # a copy of a TIFF may keep the format without the file
        return _upright(image, deep=False)
    tags = image.tag_v2
    is_preview = image.tell() == 0 and tags.get(_SUBFILE_TYPE, 0) & 1
    is_misread = tags.get(_PLANAR) == 2 and np.max(tags.get(_BITS, 1)) > 8 and image.mode[0] in "RC"
    if image.tile and image.tell() == 0 and (is_preview or is_misread):  # not yet decoded or edited
        picture = read_tiff(_file_of(image))
        return picture if image.mode[0] in "IF" else picture.at_depth(np.uint8)
    # With a name Pillow maps the file into memory, which scrambles an image that it must turn.
    name, image.filename = image.filename, ""
    try:
        image.load()
    finally:
        image.filename = name
    return from_pillow(image)


def _upright(image: Any, *, deep: bool) -> Picture:
    content = _file_of(image) if image.format in ("PNG", "AVIF") else b""
    image.load()
    if image.format == "PNG" or image.info.keys() & {"gamma", "chromaticity"}:
        picture = read_png(image, content, deep=deep)
    else:
        picture = from_pillow(image)
        if not image.info.get("icc_profile"):
            picture = picture._replace(profile=avif_profile(content) or heic_profile(image.info))
    dpi = tuple(map(float, image.info.get("dpi", ())))
    if len(dpi) == 2 and all(0 < dots < np.inf for dots in dpi):
        picture = picture._replace(dpi=(dpi[0], dpi[1]))
    return picture.oriented(None if image.format == "TIFF" else tags_of(image).get(ORIENTATION))


def _file_of(image: Any) -> bytes:
    """The bytes that an image was opened from, or none if they are out of reach."""
    if getattr(image, "tile", None) and image.fp:
        position = image.fp.tell()
        image.fp.seek(0)
        content = image.fp.read()
        image.fp.seek(position)
        return content
    name = getattr(image, "filename", "")
    return Path(os.fsdecode(name)).read_bytes() if os.path.isfile(name) else b""


def _why_unread(head: bytes) -> str:
    kind = next((name for marks, name in _UNREAD_MARKS.items() if head.startswith(marks)), None)
    if brands(head) & {b"avif", b"avis"}:
        if ".avif" not in require("PIL.Image", "image").registered_extensions():
            return "AVIF needs Pillow 11.3 or later: pip install --upgrade pillow"
        return "the AVIF image is truncated or damaged"
    if brands(head):
        kind = "this kind of HEIF" if b"mif1" in brands(head) else "MP4 or QuickTime video"
    elif b"<svg" in head:
        kind = "SVG"
    elif head[128:132] == b"DICM":
        kind = "DICOM"
    if kind:
        return f"{kind} cannot be read; export it as PNG or TIFF"
    return "not an image file, or one whose header is damaged"
