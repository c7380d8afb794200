"""What Pillow leaves out of PNG: 16-bit colour, shallow transparency and the colour chunks."""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..utils.optional import require
from .picture import Picture, from_samples
from .pillow import from_pillow
from .profiles import from_codes, from_png_tags

_HEADER_END, _BIT_DEPTH = 33, 24
_COLOR_TAGS = (b"cICP", b"sRGB", b"gAMA", b"cHRM")


def read_png(image: Any, content: bytes, *, deep: bool) -> Picture:
    """Read a loaded image. ``content`` is its file, or empty where that is out of reach."""
    content = content if content.startswith(b"\x89PNG") else b""
    info, depth = image.info, content[_BIT_DEPTH] if content else 8
    if deep and depth == 16:
        samples = require("imagecodecs", "image").png_decode(content)
        picture = from_samples(samples, info.get("icc_profile"))
    else:
        if image.mode in ("1", "L") and depth < 8 and info.get("transparency", 255) < 2**depth:
            image = image.copy()  # Pillow stretches the greys to 8 bits, but not their key
            image.info["transparency"] *= 255 // (2**depth - 1)
        picture = from_pillow(image)
    if info.get("icc_profile"):
        return picture
    tags = {chunk[:4]: chunk for chunk in _chunks(content) if chunk[:4] in _COLOR_TAGS}
    profile = None
    if b"cICP" in tags:
        profile = from_codes(*tags[b"cICP"][4:6])
    elif "srgb" not in info:
        profile = from_png_tags(info.get("gamma"), info.get("chromaticity"))
    return picture._replace(profile=profile, png_tags=tuple(tags.values()))


def _chunks(content: bytes) -> Iterator[bytes]:
    """The name and data of each chunk before the pixels."""
    at = _HEADER_END
    while at + 8 <= len(content) and content[at + 4 : at + 8] != b"IDAT":
        end = at + 8 + int.from_bytes(content[at : at + 4])
        yield content[at + 4 : end]
        at = end + 4


def encode_deep_png(picture: Picture) -> bytes:
    pixels = np.ascontiguousarray(picture.at_depth(np.uint16).pixels)
    chunks = []
    if picture.profile:
        chunks.append(b"iCCP" + b"ICC profile\0\0" + zlib.compress(picture.profile))
    if picture.exif:
        chunks.append(b"eXIf" + picture.exif.removeprefix(b"Exif\0\0"))
    if picture.dpi:
        per_metre = (round(dots / 0.0254) for dots in picture.dpi)
        chunks.append(b"pHYs" + struct.pack(">IIB", *per_metre, 1))
    return with_chunks(bytes(require("imagecodecs", "image").png_encode(pixels)), *chunks)


def with_chunks(content: bytes, *chunks: bytes) -> bytes:
    framed = [struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks]
    return b"".join([content[:_HEADER_END], *framed, content[_HEADER_END:]])
