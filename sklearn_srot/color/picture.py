"""An upright RGB or RGBA image, with all that says what its numbers mean."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .profiles import convert, if_rgb

_PIXELS_PER_CHUNK = 2**21


class Picture(NamedTuple):
    """``pixels`` is uint8, uint16 or float. Without a profile it is sRGB."""

    pixels: NDArray[Any]
    profile: bytes | None = None
    exif: bytes | None = None
    dpi: tuple[float, float] | None = None
    white: float | None = None  # of floats, once it is decided
    png_tags: tuple[bytes, ...] = ()  # the PNG chunks that stated the profile, if any did

    @property
    def top(self) -> float:
        return self.white or np.iinfo(self.pixels.dtype).max

    def at_depth(self, dtype: type[np.unsignedinteger[Any]]) -> "Picture":
        if self.pixels.dtype == dtype and self.white is None:
            return self
        scaled = self.pixels.astype(np.float32)
        if self.pixels.dtype.kind == "f":
            scaled[..., 3:] *= self.top / opaque_level(scaled[..., 3:], self.top)
        scaled = scaled.clip(0, self.top) * (np.iinfo(dtype).max / self.top)
        return self._replace(pixels=scaled.round().astype(dtype), white=None)

    def in_profile(
        self, profile: bytes | None, dtype: type[np.unsignedinteger[Any]] = np.uint8
    ) -> "Picture":
        """The same look in another RGB profile's numbers, as ``dtype`` if they differ."""
        if profile == self.profile:
            return self
        pixels = self.at_depth(dtype).pixels.copy()
        pixels[..., :3] = convert(pixels[..., :3], self.profile, profile)
        return self._replace(pixels=pixels, profile=profile, white=None, png_tags=())

    def edited_in(
        self, profile: bytes | None, edit: Callable[[NDArray[Any]], NDArray[Any]]
    ) -> NDArray[Any]:
        """The pixels after an edit that is defined in another profile's numbers.

        Only the change is brought back, so colours outside that profile's gamut are not clipped.
        """
        out = self.pixels.copy()
        dtype = np.uint8 if out.dtype == np.uint8 else np.uint16
        rows = max(1, _PIXELS_PER_CHUNK // out.shape[1])
        for begin in range(0, len(out), rows):
            part = out[begin : begin + rows, :, :3]
            there = self._replace(pixels=part).in_profile(profile, dtype).pixels
            before, after = (convert(rgb, profile, self.profile) for rgb in (there, edit(there)))
            change = (after.astype(np.float32) - before) * (self.top / np.iinfo(dtype).max)
            part[:] = (part + change).clip(0, self.top)
        return out

    def oriented(self, orientation: Any) -> "Picture":
        """Turn stored pixels as an EXIF orientation tells a viewer to."""
        pixels, dpi = self.pixels, self.dpi
        if orientation in (5, 6, 7, 8):
            pixels, dpi = pixels.swapaxes(0, 1), dpi and (dpi[1], dpi[0])
        if orientation in (2, 3, 6, 7):
            pixels = pixels[:, ::-1]
        if orientation in (3, 4, 7, 8):
            pixels = pixels[::-1]
        return self._replace(pixels=pixels, dpi=dpi)


def from_samples(samples: NDArray[Any], profile: bytes | None = None) -> Picture:
    """Read grey or RGB samples, with or without alpha."""
    return Picture(grey_to_rgb(samples.reshape(*samples.shape[:2], -1)), if_rgb(profile))


def grey_to_rgb(array: NDArray[Any]) -> NDArray[Any]:
    """Repeat a grey channel, before its alpha if it has one. Other arrays stay as they are."""
    channels = array.shape[-1]
    return array if channels > 2 else array[..., [0, 0, 0, 1][: channels + 2]]


def opaque_level(alpha: NDArray[Any], white: float) -> float:
    """Float alpha often ends at 1 even where the colours go on to 255."""
    return 1 if alpha.dtype.kind == "f" and alpha.max(initial=0) <= 1 < white else white
