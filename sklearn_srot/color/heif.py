"""The HEIF container: HEIC photos, and the colour codes of AVIF."""

from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np

from ..utils.optional import require
from .exif import tags_of, without_orientation
from .limits import check_size
from .picture import Picture, from_samples
from .profiles import from_codes


def brands(content: bytes) -> set[bytes]:
    """The kinds that an ISO media file claims to be. Other files have none."""
    end = min(int.from_bytes(content[:4]), 256) if content[4:8] == b"ftyp" else 0
    return {content[at : at + 4] for at in range(8, end, 4)}


def is_heic(content: bytes) -> bool:
    return bool(brands(content) & {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx"})


def read_heic(content: bytes) -> Picture:
    """The decoder turns the pixels upright, so the EXIF orientation must not be applied."""
    file = require("pillow_heif", "heic").open_heif(BytesIO(content), convert_hdr_to_8bit=False)
    check_size(file.size[0], file.size[1], len(file))
    samples, info = np.array(file), file.info
    if samples.dtype == np.uint16:  # the decoder only shifts, which leaves white short of 65535
        samples |= samples >> info["bit_depth"]
    if file.premultiplied_alpha:
        white = np.iinfo(samples.dtype).max
        straight = samples[..., :-1] * (white / np.maximum(samples[..., -1:], 1))
        samples[..., :-1] = straight.clip(0, white).round()
    picture = from_samples(samples, info.get("icc_profile") or heic_profile(info))
    return picture._replace(exif=without_orientation(tags_of(info.get("exif") or b"")))


def heic_profile(info: dict[str, Any]) -> bytes | None:
    codes = info.get("nclx_profile")
    return (
        from_codes(codes["color_primaries"], codes["transfer_characteristics"]) if codes else None
    )


def avif_profile(content: bytes) -> bytes | None:
    """The profile for the main image's colour codes, which Pillow does not report."""
    meta = dict(_boxes(dict(_boxes(content)).get(b"meta", b"")[4:]))
    groups = dict(_boxes(meta.get(b"iprp", b"")))
    properties = list(_boxes(groups.get(b"ipco", b"")))
    main = int.from_bytes(meta.get(b"pitm", b"")[4:])
    for number in _properties_of(main, groups.get(b"ipma", b"")):
        name, data = properties[number - 1]
        if number and name == b"colr" and data[:4] == b"nclx":
            return from_codes(int.from_bytes(data[4:6]), int.from_bytes(data[6:8]))
    return None


def _boxes(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = 0
    while at + 8 <= len(content):
        size, header = int.from_bytes(content[at : at + 4]) or len(content) - at, 8
        if size == 1:
            size, header = int.from_bytes(content[at + 8 : at + 16]), 16
        yield content[at + 4 : at + 8], content[at + header : at + size]
        at += max(size, header)


def _properties_of(item: int, table: bytes) -> list[int]:
    """An item's entries in an ``ipma`` box: places among the properties, counted from 1."""
    stream = BytesIO(table)

    def take(size: int) -> int:
        return int.from_bytes(stream.read(size))

    item_size, size = 4 if take(1) else 2, 2 if take(3) & 1 else 1
    for _ in range(min(take(4), len(table))):
        owner, numbers = take(item_size), [take(size) % 2 ** (8 * size - 1) for _ in range(take(1))]
        if owner == item:
            return numbers
    return []
