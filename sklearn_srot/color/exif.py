"""EXIF, in which cameras and editors leave tags of any type. None of them may stop a picture.

Pillow fails on such a tag in many ways, so any exception from it counts here as a malformed tag.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from typing import Any

from ..utils.optional import require

ORIENTATION = 0x0112
_EXIF, _GPS, _INTEROP = 34665, 34853, 40965  # tags that point to a directory of further tags
_MARK, _HIDDEN_MARK = b"Exif", b"skip"
_APP1, _START_OF_SCAN = 0xE1, 0xDA
_AVIF_ITEM = re.compile(rb"(infe(?:\x02.{7}|\x03.{9}))" + _MARK, re.DOTALL)


def open_image(file: Any) -> Any:
    """Open a file with Pillow, which already reads some tags of JPEG and AVIF as it does so."""
    pillow = require("PIL.Image", "image")
    try:
        return pillow.open(file)
    except Exception:
        file.seek(0)
        is_concerned = re.match(rb"\xff\xd8|....ftyp", file.read(8), re.DOTALL)
        file.seek(0)
        content, block = _with_exif_hidden(file.read()) if is_concerned else (b"", None)
        if block is None:
            raise
    image = pillow.open(BytesIO(content))
    if block:
        image.info["exif"] = block
    return image


def _with_exif_hidden(content: bytes) -> tuple[bytes, bytes | None]:
    """A JPEG or AVIF file in which Pillow finds no EXIF, and the block, or None if it has none.

    An AVIF's block is given as empty: its orientation stands elsewhere in the file.
    """
    if not content.startswith(b"\xff\xd8"):
        hidden, count = _AVIF_ITEM.subn(rb"\1" + _HIDDEN_MARK, content, count=1)
        return hidden, b"" if count else None
    copy, parts = bytearray(content), []
    for marker, start, end in _jpeg_segments(content):
        if marker == _APP1 and content.startswith(_MARK + b"\0\0", start):
            copy[start : start + len(_MARK)] = _HIDDEN_MARK
            parts.append(content[start + len(_MARK) + 2 : end])
    return bytes(copy), b"".join(parts) if parts else None


def _jpeg_segments(content: bytes) -> Iterator[tuple[int, int, int]]:
    """The marker of each segment before the pixels, and where its data start and end."""
    header, at = re.compile(rb"\xff([^\0\xff])(..)", re.DOTALL), 2
    while (found := header.search(content, at)) and found[1][0] != _START_OF_SCAN:
        at = found.end(1) + max(int.from_bytes(found[2]), 2)
        yield found[1][0], found.end(), at


def tags_of(source: Any) -> Any:
    """The ``Exif`` object of a Pillow image or of a block. It is empty if that is unreadable."""
    pillow = require("PIL.Image", "image")
    try:
        if not isinstance(source, bytes):
            return source.getexif()
        (exif := pillow.Exif()).load(source)
        return exif
    except Exception:
        return pillow.Exif()


def without_orientation(exif: Any) -> bytes | None:
    """The EXIF block for pixels that are upright already, less the tags that cannot be written."""
    tags = _unpacked(exif, exif, (_EXIF, _GPS))
    tags.pop(ORIENTATION, None)
    return _block(tags, exif.endian) or _block(_writable(tags, ()), exif.endian)


def _unpacked(exif: Any, directory: Any, pointers: tuple[int, ...]) -> dict[int, Any]:
    """A directory's tags, with a dictionary in place of each pointer to another."""
    tags = {}
    for tag in list(directory):
        with suppress(Exception):
            if tag not in pointers:
                tags[tag] = directory[tag]
            elif nested := _unpacked(exif, exif.get_ifd(tag), (_INTEROP,) * (tag == _EXIF)):
                tags[tag] = nested
    return tags


def _writable(tags: dict[int, Any], parents: tuple[int, ...]) -> dict[int, Any]:
    """Try each tag alone in its own directory, on which the type that it must have depends."""
    kept = {}
    for tag, value in tags.items():
        if isinstance(value, dict):
            value = _writable(value, (*parents, tag))
        alone = {tag: value}
        for parent in reversed(parents):
            alone = {parent: alone}
        if value != {} and _block(alone, "<"):
            kept[tag] = value
    return kept


def _block(tags: dict[int, Any], endian: str | None) -> bytes | None:
    """The bytes of these tags, or None if there are none or one cannot be written."""
    exif = require("PIL.Image", "image").Exif()
    exif.endian = endian
    try:
        exif.update(tags)
        return exif.tobytes() if tags else None
    except Exception:
        return None
