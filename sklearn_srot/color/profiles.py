"""ICC profiles: converting between them, and making one from a file's other colour tags.

A profile of None is sRGB.
"""

import struct
from collections.abc import Sequence
from functools import lru_cache
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..utils.optional import require
from .limits import Refused

# The x and y of white, red, green and blue, by their code in ITU-T H.273. Code 2 is unspecified.
_D65 = (0.3127, 0.329)
_SRGB = (*_D65, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
_P3 = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)
_PRIMARIES = {
    **dict.fromkeys([1, 2], _SRGB),
    5: (*_D65, 0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    **dict.fromkeys([6, 7], (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07)),
    9: (*_D65, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, *_P3),
    12: (*_D65, *_P3),
}
# None is the sRGB curve, which also stands for the video curves that are close to it.
_GAMMAS = {**dict.fromkeys([1, 2, 6, 13, 14, 15]), 4: 2.2, 5: 2.8, 8: 1.0}
_HDR = {16: "PQ", 18: "HLG"}


def space_of(profile: bytes | None) -> bytes:
    return profile[16:20] if isinstance(profile, bytes) else b""  # a TIFF tag may hold any type


def if_rgb(profile: bytes | None) -> bytes | None:
    return profile if space_of(profile) == b"RGB " else None


def from_codes(primaries: int, transfer: int) -> bytes | None:
    """The profile for the colour codes of AVIF, HEIC and PNG."""
    if transfer in _HDR:
        raise Refused(f"the image is HDR ({_HDR[transfer]}); export it in standard range")
    if primaries not in _PRIMARIES or transfer not in _GAMMAS:
        raise Refused(
            f"the colour space (primaries {primaries}, transfer {transfer}) is not supported; "
            "export the image with an ICC profile"
        )
    return _profile(_PRIMARIES[primaries], _GAMMAS[transfer])


def from_png_tags(gamma: float | None, points: Sequence[float] | None) -> bytes | None:
    """The profile for gAMA and cHRM. Writers give a gamma of 1 / 2.2 when they mean sRGB."""
    usual = not points or len(points) != 8 or np.allclose(points, _SRGB, atol=1e-3)
    exponent = 1 / gamma if gamma and abs(gamma - 1 / 2.2) > 0.01 else None
    return _profile(_SRGB if usual else tuple(points or ()), exponent)


@lru_cache(maxsize=16)
def _profile(points: tuple[float, ...], gamma: float | None) -> bytes | None:
    if points == _SRGB and gamma is None:
        return None
    x = np.linspace(0, 1, 1024)
    srgb = np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)
    curve = {"gamma": gamma} if gamma else {"transferfunction": np.uint16((65535 * srgb).round())}
    xyY = np.column_stack([np.reshape(points, (4, 2)), np.ones(4)]).ravel().tolist()
    made = require("imagecodecs", "image").cms_profile(
        "rgb", whitepoint=xyY[:3], primaries=xyY[3:], **curve
    )
    # A fixed date of creation, so that equal colour spaces have equal bytes.
    return made[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + made[36:]


def convert(rgb: NDArray[Any], source: bytes | None, target: bytes | None) -> NDArray[Any]:
    """Convert uint8 or uint16 colours of shape (height, width, 3)."""
    if rgb.dtype == np.uint8:
        return convert_image(require("PIL.Image", "image").fromarray(rgb), source, target)
    codecs = require("imagecodecs", "image")
    first, second = (p or codecs.cms_profile("srgb") for p in (source, target))
    try:
        return codecs.cms_transform(
            np.ascontiguousarray(rgb), first, second, colorspace="rgb", outcolorspace="rgb"
        )
    except codecs.CmsError as error:
        raise Refused(f"an ICC profile cannot be used: {error}") from error


def convert_image(image: Any, source: bytes | None, target: bytes | None) -> NDArray[np.uint8]:
    """Convert a grey, RGB or CMYK Pillow image to RGB."""
    cms = require("PIL.ImageCms", "image")
    first, second = (BytesIO(p) if p else cms.createProfile("sRGB") for p in (source, target))
    try:
        return np.asarray(cms.profileToProfile(image, first, second, outputMode="RGB"))
    except cms.PyCMSError as error:
        raise Refused(f"an ICC profile cannot be used: {error}") from error


def equivalent(first: bytes | None, second: bytes | None) -> bool:
    """Whether two profiles agree up to rounding, as the many copies of sRGB do."""
    if first == second:
        return True
    probe = (17 * np.indices((16, 16, 16)).reshape(3, 1, -1).T).astype(np.uint8)
    pairs = [(first, second), (second, first)]
    return all(np.abs(convert(probe, *pair) - probe.astype(int)).max() <= 1 for pair in pairs)
