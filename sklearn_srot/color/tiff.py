"""TIFF: which page is the photo, and what its samples mean."""

import struct
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..utils.optional import require
from .levels import find_white
from .limits import CAMERA_RAW, Refused, check_size
from .picture import Picture, from_samples, opaque_level
from .pillow import from_pillow

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_INVERTED_GREY, _GREY, _RGB, _CMYK = 0, 1, 2, 5
_CHANNELS = {_INVERTED_GREY: 1, _GREY: 1, _RGB: 3, _CMYK: 4}
_UNSPECIFIED, _PREMULTIPLIED, _ALPHA = 0, 1, 2
_SENSOR_DATA, _DNG_VERSION = (32803, 34892), 50706
# Pillow knows more compressions by name, but whether it decodes them depends on its build.
_CLASSIC_COMPRESSIONS = (1, 2, 3, 4, 5, 6, 7, 8, 32771, 32773, 32809, 32946)
_YCBCR, _JPEG = 6, (7, 33007, 34892)
_UNITS_PER_INCH = {2: 1.0, 3: 2.54}
# Pillow fails if these have an unexpected type, so they are hidden from it under a private number:
# the resolution, which is read here, the pointers to EXIF, and XMP that does not consist of bytes.
_HIDDEN_TAGS = (282, 283, 296, 34665, 34853, 40965)
_XMP, _BYTE_TYPES, _PRIVATE_TAG = 700, (1, 7), 65000


def read_tiff(content: bytes, white: float | None = None) -> Picture:
    """Read the one full-size page. ``white`` states the range of float samples."""
    with require("tifffile", "image").TiffFile(BytesIO(content)) as file:
        pages = list(_all_pages(file.pages))
        if content[8:11] == b"CR\2" or any(map(_is_raw, pages)):
            raise Refused(CAMERA_RAW)
        full = [page for page in pages if not (page.is_reduced or page.is_mask)]
        page = max(full or pages, key=lambda page: page.imagewidth * page.imagelength)
        check_size(page.imagewidth, page.imagelength, max(len(full), page.imagedepth))
        orientation, dpi = _integer(page, "Orientation", 1), _dpi(page)
        if _is_beyond_pillow(page):
            return _from_page(page, white)._replace(dpi=dpi).oriented(orientation)
        is_big_endian_bigtiff = file.is_bigtiff and file.byteorder == ">"
        if is_big_endian_bigtiff or page.compression not in _CLASSIC_COMPRESSIONS:
            return read_tiff(_plain_copy(page))._replace(dpi=dpi).oriented(orientation)
        # Pillow turns the pixels itself, which leaves the resolution.
        dpi = dpi and (dpi[::-1] if orientation in (5, 6, 7, 8) else dpi)
        return _by_pillow(content, file, page)._replace(dpi=dpi)


def _all_pages(pages: Any) -> Iterator[Any]:
    for page in pages:
        yield page
        yield from page.pages or ()


def _is_raw(page: Any) -> bool:
    return page.photometric in _SENSOR_DATA or _DNG_VERSION in page.tags


def _integer(page: Any, name: str, default: int) -> int:
    """A tag's value, unless it is absent or of another type."""
    value = page.tags.valueof(name)
    return value if isinstance(value, int) else default


def _dpi(page: Any) -> tuple[float, float] | None:
    scale = _UNITS_PER_INCH.get(_integer(page, "ResolutionUnit", 2))
    x, y = (page.tags.valueof(name) for name in ("XResolution", "YResolution"))
    if scale and all(
        isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in (x, y)
    ):
        return scale * x[0] / x[1], scale * y[0] / y[1]
    return None


def _is_beyond_pillow(page: Any) -> bool:
    if page.photometric not in _CHANNELS or page.bitspersample != 8:
        return page.photometric in _CHANNELS and np.min(page.bitspersample) > 8
    layout = page.photometric, tuple(page.extrasamples)
    plain = not page.extrasamples or layout in [(_GREY, (2,)), (_RGB, (1,)), (_RGB, (2,))]
    return not plain or page.axes.startswith("S") or page.dtype != np.uint8


def _samples(page: Any) -> NDArray[Any]:
    if page.compression not in require("tifffile", "image").TIFF.DECOMPRESSORS:
        require("imagecodecs", "image")
        name = getattr(page.compression, "name", page.compression)
        raise Refused(f"the TIFF compression {name} is not supported; export it with LZW or ZIP")
    samples = page.asarray()
    return np.moveaxis(samples, 0, -1) if page.axes.startswith("S") else samples


def _plain_copy(page: Any) -> bytes:
    """The same samples in an uncompressed TIFF of the classic kind, without an orientation."""
    samples, model = _samples(page), page.photometric
    if model == _YCBCR and page.compression in _JPEG:  # the decoder has converted them
        model = _RGB
    if model in _CHANNELS and samples.dtype == np.uint8 and np.max(page.bitspersample) < 8:
        samples = (samples * (255 / (2 ** np.max(page.bitspersample) - 1))).round().astype(np.uint8)
    colormap = page.colormap
    if colormap is not None:
        samples, colormap = samples.astype(np.uint8), np.pad(colormap, [(0, 0), (0, 256)])[:, :256]
    require("tifffile", "image").imwrite(
        buffer := BytesIO(),
        samples,
        byteorder="<",
        photometric=model,
        planarconfig="contig" if samples.ndim == 3 else None,
        colormap=colormap,
        extrasamples=page.extrasamples or None,
        iccprofile=page.tags.valueof("InterColorProfile"),
        metadata=None,
    )
    return buffer.getvalue()


def _by_pillow(content: bytes, file: Any, page: Any) -> Picture:
    # Pillow cannot seek to a nested page, so the header is made to point at the page.
    start, code = (8, "Q") if file.is_bigtiff else (4, "I")
    stream = BytesIO(content)
    stream.seek(start)
    stream.write(struct.pack(file.byteorder + code, page.offset))
    _hide_tags(stream, file.tiff, page.offset)
    pillow = require("PIL.Image", "image")
    try:
        with pillow.open(stream) as image:
            image.load()
            return from_pillow(image)
    except pillow.UnidentifiedImageError as error:
        model = getattr(page.photometric, "name", page.photometric)
        raise Refused(
            f"this kind of TIFF ({model}, {page.bitspersample} bits) is not supported; "
            "export it as RGB"
        ) from error


def _hide_tags(stream: BytesIO, layout: Any, offset: int) -> None:
    """Walk the page's own entries, since tifffile leaves out those that it finds malformed."""
    with stream.getbuffer() as content:
        (count,) = struct.unpack_from(layout.tagnoformat, content, offset)
        first = offset + layout.tagnosize
        for at in range(first, first + count * layout.tagsize, layout.tagsize):
            code, kind = struct.unpack_from(layout.byteorder + "HH", content, at)
            if code in _HIDDEN_TAGS or (code == _XMP and kind not in _BYTE_TYPES):
                struct.pack_into(layout.byteorder + "H", content, at, _PRIVATE_TAG)


def _from_page(page: Any, stated: float | None) -> Picture:
    samples = _samples(page)
    if samples.dtype.kind not in "uf":
        raise Refused(f"samples of type {samples.dtype} are not supported")
    samples = samples.reshape(page.imagelength, page.imagewidth, -1)
    if samples.dtype.kind == "u" and page.bitspersample not in (8, 16):
        samples = (samples * (65535 / (2**page.bitspersample - 1))).round().astype(np.uint16)
    channels, alpha, premultiplied = _bands(page, samples.shape[2])
    samples = samples[..., [*range(channels), *alpha]]
    is_float = samples.dtype.kind == "f"
    white = find_white(samples, "the image", stated if is_float else None)
    colors = samples[..., :channels]
    if page.photometric == _INVERTED_GREY:
        colors[:] = (white if is_float else int(white)) - colors
    if premultiplied:
        cover = samples[..., channels:] / opaque_level(samples[..., channels:], white)
        straight = (colors / np.where(cover > 0, cover, 1)).clip(0, white)
        colors[:] = straight if is_float else straight.round()
    profile = page.tags.valueof("InterColorProfile")
    if page.photometric == _CMYK or (channels == 1 and samples.dtype == np.uint8):
        return _through_profile(samples, channels, white, profile)
    return from_samples(samples, profile)._replace(white=white if is_float else None)


def _bands(page: Any, count: int) -> tuple[int, list[int], bool]:
    """How many bands are colour, which is alpha if any, and whether it multiplies the others."""
    channels = _CHANNELS[page.photometric]
    # A single band more that no tag describes is alpha by custom.
    extras = list(page.extrasamples) or [_ALPHA] * (count == channels + 1)
    first = count - len(extras)
    alpha = [first + at for at, kind in enumerate(extras) if kind != _UNSPECIFIED][:1]
    if page.photometric == _GREY and min([count, *alpha]) >= 3:
        channels = 3  # mapping software stores deep RGB as grey with further bands
    return channels, alpha, bool(alpha) and extras[alpha[0] - first] == _PREMULTIPLIED


def _through_profile(
    samples: NDArray[Any], channels: int, white: float, profile: bytes | None
) -> Picture:
    """Convert grey or CMYK to RGB as Pillow does, which is at 8 bits."""
    if samples.dtype.kind == "f":
        samples = (samples.astype(np.float32).clip(0, white) * (65535 / white)).round()
        samples = samples.astype(np.uint16)
    colors = (samples[..., :channels] >> 8 * (samples.itemsize - 1)).astype(np.uint8)
    image = require("PIL.Image", "image").frombytes(
        "CMYK" if channels == 4 else "L", colors.shape[1::-1], colors.tobytes()
    )
    image.info["icc_profile"] = profile
    rgb = from_pillow(image).at_depth(samples.dtype.type).pixels
    return Picture(np.dstack([rgb, samples[..., channels:]]))


def encode_deep_tiff(picture: Picture) -> bytes:
    require("tifffile", "image").imwrite(
        buffer := BytesIO(),
        picture.pixels,
        photometric="rgb",
        extrasamples=["unassalpha"] * (picture.pixels.shape[2] - 3),
        compression="zlib",
        iccprofile=picture.profile,
        resolution=picture.dpi,
        metadata=None,
    )
    return buffer.getvalue()
