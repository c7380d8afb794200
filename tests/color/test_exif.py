"""A tag of an unexpected type must not stop a picture whose pixels can be read."""

import struct
from io import BytesIO
from itertools import product

import numpy as np
import pillow_heif
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from sklearn_srot import ColorTransfer
from sklearn_srot.color.cli import main
from sklearn_srot.color.reading import read_picture
from sklearn_srot.color.writing import write_picture

PIXELS = np.random.default_rng(0).integers(256, size=(16, 24, 3), dtype=np.uint8)
MAKE, ORIENTATION, X_RESOLUTION, Y_RESOLUTION, UNIT = 271, 274, 282, 283, 296
SOFTWARE, EXIF, GPS, INTEROP = 305, 34665, 34853, 40965
GPS_VERSION, GPS_ALTITUDE, EXPOSURE = 0, 6, 33434
# Each value is a TIFF type, a count and the bytes.
TEXT, ONE_LETTER, SIX = (2, 4, b"300\0"), (2, 2, b"7\0"), (3, 1, struct.pack("<H", 6))
RATIO = 5, 1, struct.pack("<II", 300, 1)
ODD_VALUES = {
    "text": TEXT,
    "one letter": ONE_LETTER,
    "empty text": (2, 1, b"\0"),
    "bytes": (7, 2, b"\1\0"),
    "shorts": (3, 3, struct.pack("<3H", 1, 0, 3)),
    "huge": (4, 1, struct.pack("<I", 2**32 - 1)),
    "negative": (9, 1, struct.pack("<i", -5)),
    "ratio": (5, 1, struct.pack("<II", 1, 0)),
    "double": (12, 1, struct.pack("<d", 1e300)),
}
USUAL = {MAKE: (2, 6, b"maker\0"), X_RESOLUTION: RATIO, Y_RESOLUTION: RATIO}
USUAL |= {UNIT: (3, 1, struct.pack("<H", 3))}
needs_avif = pytest.mark.skipif(".avif" not in Image.registered_extensions(), reason="old Pillow")


def directory(tags, start):
    """A TIFF directory that lies at this offset. A dictionary is a nested directory."""
    entries, data = b"", b""
    for tag, value in sorted(tags.items()):
        at = start + 6 + 12 * len(tags) + len(data)
        kind, count, content = (4, 1, directory(value, at)) if isinstance(value, dict) else value
        is_inline = len(content) <= 4
        entries += struct.pack("<HHI4s", tag, kind, count, content if is_inline else u32(at))
        data += b"" if is_inline else content + b"\0" * (len(content) % 2)
    return struct.pack("<H", len(tags)) + entries + u32(0) + data


def u32(number):
    return struct.pack("<I", number)


def exif_block(tags):
    return b"Exif\0\0II*\0" + u32(8) + directory(tags, 8)


def tiff_with(tags, pixels):
    content = pixels.astype(pixels.dtype.newbyteorder("<")).tobytes()
    numbers = {
        256: 24,
        257: 16,
        258: 8 * pixels.itemsize,
        262: 2,
        273: 8,
        277: 3,
        279: len(content),
    }
    layout = {tag: (4, 1, u32(number)) for tag, number in numbers.items()}
    start = 8 + len(content)
    return b"II*\0" + u32(start) + content + directory(layout | tags, start)


def encoded(kind, tags):
    if kind.startswith("TIFF"):
        return tiff_with(tags, PIXELS * np.uint16(257) if kind == "TIFF16" else PIXELS)
    block, image, buffer = exif_block(tags), Image.fromarray(PIXELS), BytesIO()
    if kind in ("JPEG", "PNG", "WEBP"):
        image.save(buffer, kind, exif=block)
        return buffer.getvalue()
    # These encoders read the block, so a sound one of the same length holds its place.
    sound = exif_block({MAKE: USUAL[MAKE]}).ljust(len(block), b"\0")
    if kind == "AVIF":
        image.save(buffer, kind, exif=sound, speed=10)
    else:
        pillow_heif.from_pillow(image).save(buffer, exif=sound)
    assert sound[6:] in buffer.getvalue()
    return buffer.getvalue().replace(sound[6:], block[6:])


def odd_tags():
    for tag, (name, value) in product(
        [ORIENTATION, X_RESOLUTION, UNIT, SOFTWARE, EXIF, GPS], ODD_VALUES.items()
    ):
        yield f"{tag} as {name}", {tag: value}
    for (parent, tag), (name, value) in product(
        [(GPS, GPS_VERSION), (EXIF, INTEROP)], ODD_VALUES.items()
    ):
        yield f"{tag} in {parent} as {name}", {parent: {tag: value}}


@pytest.mark.filterwarnings("ignore:::PIL")
@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF", "TIFF16"])
def test_any_tag_of_any_type_leaves_the_pixels(kind, tmp_path):
    (path := tmp_path / "in").write_bytes(encoded(kind, USUAL))
    expected = read_picture(path).pixels
    for name, tags in odd_tags():
        path.write_bytes(encoded(kind, USUAL | tags))
        picture = read_picture(path)
        assert_array_equal(picture.pixels, expected, name)
        for suffix in [".jpg", ".png", ".tif", ".bmp"] if X_RESOLUTION in tags else [".jpg"]:
            write_picture(tmp_path / f"out{suffix}", picture)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "HEIC", pytest.param("AVIF", marks=needs_avif)])
@pytest.mark.parametrize("resolution", [TEXT, ONE_LETTER])
def test_the_command_keeps_the_sound_tags(kind, resolution, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nested = {GPS: {GPS_VERSION: TEXT, GPS_ALTITUDE: RATIO}, EXIF: {EXPOSURE: RATIO}}
    (tmp_path / "in").write_bytes(encoded(kind, USUAL | nested | {X_RESOLUTION: resolution}))
    assert main(["in", "in", "-o", "out.jpg", "--colors", "4"]) == 0
    assert not capsys.readouterr().err
    with Image.open("out.jpg") as out:
        exif = out.getexif()
        assert exif[MAKE] == "maker"
        assert exif.get_ifd(GPS)[GPS_ALTITUDE] == exif.get_ifd(EXIF)[EXPOSURE] == 300


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF"])
def test_the_orientation_holds_beside_an_odd_tag(kind, tmp_path):
    (path := tmp_path / "in").write_bytes(encoded(kind, USUAL))
    expected = np.rot90(read_picture(path).pixels, -1)
    path.write_bytes(encoded(kind, USUAL | {ORIENTATION: SIX, X_RESOLUTION: ONE_LETTER}))
    assert_array_equal(read_picture(path).pixels, expected)


@needs_avif
def test_an_avif_whose_exif_disagrees_with_its_own_orientation(tmp_path):
    """Pillow then writes the block anew as it opens the file."""
    tags = USUAL | {ORIENTATION: SIX, X_RESOLUTION: TEXT}
    (path := tmp_path / "in").write_bytes(encoded("AVIF", tags))
    assert read_picture(path).pixels.shape == PIXELS.shape


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP"])
def test_a_block_that_is_not_exif_at_all(kind, tmp_path):
    Image.fromarray(PIXELS).save(path := tmp_path / "in", kind, exif=b"Exif\0\0not a directory")
    assert read_picture(path).exif is None
    with Image.open(path) as image:
        assert ColorTransfer(n_colors=4).fit_transform(image, PIXELS).shape == PIXELS.shape
