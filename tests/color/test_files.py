"""What a file's numbers mean, for the command and for Pillow images alike."""

import os
import pickle
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps
from sklearn.datasets import load_sample_image

from sklearn_srot import ColorTransfer
from sklearn_srot.color.cli import main

IMAGE, REFERENCE = (load_sample_image(name)[::10, ::10] for name in ["china.jpg", "flower.jpg"])
DEEP = IMAGE * np.uint16(257)
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
# A profile whose red and blue primaries have changed places.
SWAPPED = SRGB.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")
# Display P3 has the curve of sRGB, and this matrix converts between their linear values.
TO_P3 = np.array([[0.82246, 0.17754, 0], [0.03319, 0.96681, 0], [0.01708, 0.0724, 0.91052]])
LINEAR = np.where(IMAGE <= 10, IMAGE / 255 / 12.92, ((IMAGE / 255 + 0.055) / 1.055) ** 2.4)
COMMAND = [
    sys.executable,
    "-P",
    "-c",
    "import sys, sklearn_srot.color.cli as c; sys.exit(c.main())",
]
needs_avif = pytest.mark.skipif(".avif" not in Image.registered_extensions(), reason="old Pillow")


def srgb_levels(linear):
    return 255 * np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


IN_P3 = srgb_levels(LINEAR @ TO_P3.T).round().astype(np.uint8)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(IMAGE).save("in.png")
    Image.fromarray(REFERENCE).save("ref.png")


def run(line):
    return main(["--colors", "32", *line.split()])


def read(path):
    with Image.open(path) as image:
        return np.asarray(image).astype(int)


def copied(name, out="out.png"):
    assert run(f"{name} ref.png -o {out} --strength 0") == 0
    return imagecodecs.imread(out)


def transfer(**options):
    return ColorTransfer(n_colors=32, random_state=0, **options)


def opened(name):
    """The pixels that the estimator sees in a Pillow image."""
    with Image.open(name) as image:
        return transfer(strength=0).fit_transform(image, REFERENCE)


def png(width, height, depth, kind, rows, *chunks, interlaced=0):
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, depth, kind, 0, 0, interlaced)
    parts = [header, *chunks, b"IDAT" + zlib.compress(rows), b"IEND"]
    framed = (struct.pack(">I", len(p) - 4) + p + struct.pack(">I", zlib.crc32(p)) for p in parts)
    Path("made.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    return "made.png"


@pytest.mark.parametrize("name", ["a.jpg", "notes.txt", "orbital.cube"])
def test_a_table_replaces_no_other_file(capsys, name):
    Image.fromarray(IMAGE).save("a.jpg")
    Path("notes.txt").write_text("Remember:\nLUT_3D_SIZE 33\n")
    Path("orbital.cube").write_text("Density\n1 0.0 0.0 0.0\n")
    before = Path(name).read_bytes()
    assert run(f"--cube {name} in.png ref.png -o out/") == 1
    assert "not a look-up table" in capsys.readouterr().err and not Path("out").exists()
    with pytest.raises(FileExistsError):
        transfer().fit(IMAGE, REFERENCE).to_cube(name)
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_table_replaces_a_table(encoding, end):
    lines = ["# Été", "", 'TITLE "old"', "LUT_1D_SIZE\t2", "0 0 0", "1 1 1"]
    Path("look").write_bytes(end.join(lines).encode(encoding))
    assert run("in.png ref.png -o out.png --cube look") == 0
    assert "LUT_3D_SIZE 33" in Path("look").read_text()


@pytest.mark.parametrize(
    ("white", "highlight"), [(1, 1), (1, 3), (1, 900), (255, 255), (255, 900), (65535, 65535)]
)
def test_float_files(white, highlight):
    image = IMAGE.copy()
    image[0, 0] = 255
    Image.fromarray(image).save("in.png")
    floats = np.float32(image / 255 * white)
    floats[0, 0] = highlight
    tifffile.imwrite("float.tif", floats, photometric="rgb")
    assert_array_equal(copied("float.tif"), image * np.uint16(257))
    assert_array_equal(copied("float.tif", "out.bmp"), image)
    assert_allclose(copied("float.tif", "out.tif") / white, image / 255, atol=1e-6)
    # Few colours, so that rounding cannot send k-means another way.
    flags = "--colors 1 -o"
    assert run(f"ref.png float.tif {flags} a.png") == run(f"ref.png in.png {flags} b.png") == 0
    assert_allclose(read("a.png"), read("b.png"), atol=1)
    Image.fromarray(REFERENCE).save("tagged.png", icc_profile=SWAPPED)
    assert run("tagged.png float.tif -o a.png") == run("tagged.png in.png -o b.png") == 0
    assert_array_equal(read("a.png"), read("b.png"))


def test_an_ambiguous_range_warns_and_can_be_stated(capsys):
    floats = np.float32(IMAGE / 255)
    floats[0, 0] = 255
    tifffile.imwrite("float.tif", floats, photometric="rgb")
    assert run("float.tif ref.png -o out.bmp") == 0
    assert "--white" in capsys.readouterr().err
    assert run("float.tif ref.png -o out.bmp --strength 0 --white 255") == 0
    assert_array_equal(read("out.bmp"), floats.round())


def test_sparse_bright_levels_are_no_highlights():
    stars = np.ones((50, 50), np.float32)
    stars[0, 0] = 200
    assert transfer().fit(stars, REFERENCE).white_ == 255


def test_the_fitted_range_holds():
    dark = np.ones((2, 2, 3))
    model = transfer().fit(IMAGE.astype(float), REFERENCE)
    expected = model.transform(dark.astype(np.uint8))
    assert_allclose(model.transform(dark), expected, atol=0.51)
    stated = transfer(white=255).fit(IMAGE, REFERENCE)
    assert_allclose(stated.transform(dark), expected, atol=0.51)
    with pytest.warns(UserWarning, match="white="):
        model.transform(IMAGE / 255)
    unit = transfer().fit(IMAGE / 255, REFERENCE)
    assert_allclose(unit.transform(3 * dark), unit.transform(dark).clip(1), atol=1e-6)
    assert_allclose(unit.transform(IMAGE * 1.0), 255 * unit.transform(IMAGE / 255), atol=1e-3)
    with pytest.raises(ValueError, match="white=1"):
        transfer(white=1).fit(IMAGE * 1.0, REFERENCE)


def test_a_state_without_range_or_profile():
    model = transfer().fit(IMAGE * 1.0, REFERENCE)
    expected = model.transform(IMAGE)
    for name in ["white", "white_", "profile_", "_held", "_knows_profile"]:
        delattr(model, name)
    model = pickle.loads(pickle.dumps(model))
    assert model.get_params()["white"] is None
    assert_allclose(255 * model.transform(IMAGE / 255), expected, atol=0.51)
    tagged = Image.fromarray(IMAGE)
    tagged.info["icc_profile"] = SWAPPED
    assert_array_equal(model.transform(tagged), expected)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_turned_tiff(orientation, dtype):
    grey = np.arange(6, dtype=dtype).reshape(2, 3) * 40
    tifffile.imwrite("turned.tif", grey, extratags=[(274, "H", 1, orientation, True)])
    plain = Image.fromarray(grey.astype("u1"))
    plain.getexif()[274] = orientation
    expected = np.asarray(ImageOps.exif_transpose(plain))
    assert_array_equal(copied("turned.tif")[..., 0], expected)
    assert_array_equal(opened("turned.tif")[..., 0], expected)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("full", [IMAGE, DEEP], ids=["8", "16"])
def test_a_preview_is_passed_over(full, nested):
    with tifffile.TiffWriter("two.tif") as file:
        file.write(IMAGE[::4, ::4], subfiletype=1, subifds=int(nested), metadata=None)
        file.write(full, metadata=None)
    assert_array_equal(copied("two.tif"), full)
    assert_array_equal(opened("two.tif"), IMAGE)


def test_a_camera_raw_is_refused(capsys):
    with tifffile.TiffWriter("shot.nef") as file:
        file.write(IMAGE[::4, ::4], subfiletype=1, subifds=1, metadata=None)
        file.write(DEEP[..., 0], photometric="cfa", metadata=None)
    assert run("shot.nef ref.png -o out.png") == 1
    assert "camera raw" in capsys.readouterr().err


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("image", [IMAGE, DEEP], ids=["8", "16"])
@pytest.mark.parametrize("model", ["minisblack", "rgb", "separated"])
@pytest.mark.parametrize("extras", [["unspecified"], ["unspecified", "unassalpha"], []])
def test_tiff_bands(model, image, planar, extras):
    expected = image[..., [0, 0, 0]] if model == "minisblack" else image
    colors = {"minisblack": image[..., :1], "rgb": image}.get(model)
    if colors is None:
        colors = np.dstack([~image, 0 * image[..., 0]])
    bands = np.dstack([colors, *(image[..., 1 + at] for at in range(len(extras)))])
    layout = {"planarconfig": "separate" if planar else "contig"} if bands.shape[2] > 1 else {}
    bands = np.moveaxis(bands, -1, 0) if planar else bands
    tifffile.imwrite("bands.tif", bands.squeeze(), photometric=model, extrasamples=extras, **layout)
    if len(extras) == 2:
        expected = np.dstack([expected, image[..., 2]])
    assert_array_equal(copied("bands.tif"), expected)
    if model != "minisblack" and not extras:
        assert_array_equal(opened("bands.tif"), IMAGE)


def test_heic_is_upright_and_in_its_colour_space():
    exif = Image.Exif()
    exif[274], exif[271] = 6, "maker"
    codes = {"color_primaries": 12, "transfer_characteristics": 13, "save_nclx_profile": True}
    photo = pillow_heif.from_pillow(Image.fromarray(IN_P3))
    photo.save("phone.HEIC", quality=-1, chroma=444, exif=exif.tobytes(), **codes)
    assert np.abs(copied("phone.HEIC", "out.bmp") - np.rot90(IMAGE, -1).astype(int)).mean() < 0.8
    assert run("phone.HEIC ref.png -o out/") == 0
    with Image.open("out/phone.png") as out:
        assert dict(out.getexif()) == {271: "maker"} and out.info["icc_profile"]


def test_deep_heic():
    pillow_heif.from_bytes("RGB;16", (64, 43), DEEP.tobytes()).save(
        "deep.heic", quality=-1, chroma=444
    )
    assert np.abs(copied("deep.heic") - DEEP.astype(int)).mean() < 100


def test_heic_without_its_extra(monkeypatch, capsys):
    pillow_heif.from_pillow(Image.fromarray(IMAGE)).save("phone.heic")
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    assert run("phone.heic in.png ref.png -o out") == 1
    assert "sklearn-srot[heic]" in capsys.readouterr().err and os.listdir("out") == ["in.png"]


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (bytes(imagecodecs.jpegxl_encode(IMAGE)), "JPEG XL"),
        (b"v/1\x01\2\0\0\0", "OpenEXR"),
        (b"%PDF-1.7\n", "PDF"),
        (b"\0\0\0\x10ftypcrx \0\0\0\1", "camera raw"),
        (b"\0\0\0\x10ftypqt  \0\0\0\0", "video"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_format_is_named(capsys, head, name):
    Path("file").write_bytes(head)
    assert run("file ref.png -o out.png") == 1
    assert name in capsys.readouterr().err


@needs_avif
def test_avif_colour_codes(capsys):
    Image.fromarray(IN_P3).save("p3.avif", quality=100, subsampling="4:4:4")
    before, _, after = Path("p3.avif").read_bytes().partition(b"nclx")
    Path("p3.avif").write_bytes(before + b"nclx\0\x0c\0\x0d" + after[4:])
    assert np.abs(copied("p3.avif", "out.bmp") - IMAGE.astype(int)).mean() < 1
    assert np.abs(IN_P3 - IMAGE.astype(int)).mean() > 1.5
    assert run("in.png p3.avif -o out.png") == 0
    with Image.open("p3.avif") as reference:
        assert_array_equal(transfer().fit_transform(IMAGE, reference), read("out.png"))
    Path("hdr.avif").write_bytes(before + b"nclx\0\x09\0\x10" + after[4:])
    assert run("hdr.avif ref.png -o out.png") == 1
    assert "HDR" in capsys.readouterr().err


@pytest.mark.parametrize("order", ["in.png twin.tif", "twin.tif in.png"])
@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257), np.float32(1)])
def test_twins_in_two_profiles_share_a_look(order, scale):
    tifffile.imwrite("twin.tif", IMAGE[..., ::-1] * scale, photometric="rgb", iccprofile=SWAPPED)
    assert run(f"{order} ref.png -o out --cube look.cube") == 0
    twin = tifffile.imread("out/twin.tif")[..., ::-1] / scale
    assert_allclose(twin, read("out/in.png"), atol=1.5)
    assert np.abs(twin - IMAGE).mean() > 10


def test_a_wide_gamut_is_not_clipped_by_a_shared_table():
    name = png(1, 1, 8, 2, b"\0\xff\0\0", b"cICP\x0c\x0d\0\1")
    assert run(f"in.png {name} ref.png -o out --cube look.cube --strength 0") == 0
    assert_array_equal(read("out/made.png"), [[[255, 0, 0]]])
    assert b"cICP\x0c\x0d" in Path("out/made.png").read_bytes()


def test_pillow_images_get_the_commands_colours():
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(IMAGE).save("photo.jpg", exif=exif, icc_profile=SWAPPED)
    assert run("photo.jpg ref.png -o a.png") == run("ref.png photo.jpg -o b.png") == 0
    with Image.open("photo.jpg") as photo:
        assert_array_equal(transfer().fit_transform(photo, REFERENCE), read("a.png"))
        assert_array_equal(transfer().fit_transform(REFERENCE, photo), read("b.png"))
        assert photo.getexif()[274] == 6


@pytest.mark.parametrize("name", ["in.tif", "in.png"])
def test_a_pillow_image_without_its_file(name):
    Image.fromarray(IMAGE).save(name)
    with Image.open(name) as image:
        sent = pickle.loads(pickle.dumps(image))
    os.remove(name)
    assert_array_equal(transfer(strength=0).fit_transform(sent, REFERENCE), IMAGE)


def test_a_folder_takes_every_format():
    names = ["a.gif", "a.jfif", "a.ppm", "in.tga"]
    names += ["a.avif"] * (".avif" in Image.registered_extensions())
    for name in names:
        Image.fromarray(IMAGE).save(name)
    assert run(f"{' '.join(names)} in.png ref.png -o out --strength 0") == 0
    expected = {*names, "a.png", "in.png", "in.tga.png"} - {"a.ppm", "in.tga"}
    assert set(os.listdir("out")) == expected
    for name in expected:
        with Image.open(f"out/{name}") as out:
            assert np.abs(np.asarray(out.convert("RGB")) - IMAGE.astype(int)).mean() < 10
    assert run("a.gif in.png ref.png -o tiffs --format TIF") == 0
    assert sorted(os.listdir("tiffs")) == ["a.tif", "in.tif"]
    assert run("in.png ref.png -o out.png --format jpg") == 1


def test_a_gif_keeps_its_transparency():
    Image.fromarray(IMAGE).quantize(8).save("keyed.gif", transparency=1)
    assert run("keyed.gif ref.png -o out.gif --strength 0") == 0
    with Image.open("keyed.gif") as given, Image.open("out.gif") as out:
        given, out = np.asarray(given.convert("RGBA")), np.asarray(out.convert("RGBA"))
    assert not given[..., 3].all()
    assert_array_equal(out * (out[..., 3:] > 0), given * (given[..., 3:] > 0))


@pytest.mark.parametrize("image", [IMAGE, DEEP], ids=["8", "16"])
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_resolution(image, suffix):
    tifffile.imwrite("fine.tif", image, resolution=(300, 150))
    copied("fine.tif", f"out.{suffix}")
    copied(f"out.{suffix}", "again.png")
    with Image.open("again.png") as out:
        assert out.info["dpi"] == pytest.approx((300, 150), abs=0.02)


def test_no_resolution_is_invented():
    Image.fromarray(IMAGE).save("bare.tif")
    copied("bare.tif", "out.tif"), copied("bare.tif")
    with Image.open("out.png") as out, tifffile.TiffFile("out.tif") as file:
        assert "dpi" not in out.info and "XResolution" not in file.pages.first.tags


@pytest.mark.parametrize(
    ("depth", "row"), [(1, b"\x40"), (2, b"\x10"), (4, b"\x01"), (8, b"\0\1"), (16, b"\0\0\0\1")]
)
def test_a_transparent_grey(depth, row):
    name = png(2, 1, depth, 0, b"\0" + row, b"tRNS\0\1")
    assert_array_equal(copied(name)[..., 3] > 0, [[True, False]])
    assert_array_equal(opened(name)[..., 3] > 0, [[True, False]])


@pytest.mark.parametrize("depth", [8, 16])
def test_gamma_is_kept(depth):
    name = png(1, 1, depth, 2, b"\0" + b"\x37" * (3 * depth // 8), b"gAMA" + (10**5).to_bytes(4))
    copied(name)
    with Image.open("out.png") as out:
        assert out.info["gamma"] == 1 and "icc_profile" not in out.info
    assert_allclose(copied(name, "out.bmp"), srgb_levels(0x37 / 255), atol=1)


def test_quiet_is_silent_on_an_interlaced_png():
    name = png(1, 1, 16, 2, b"\0\1\2\3\4\5\6", interlaced=1)
    flags = [name, "ref.png", "-o", "out.png", "-q", "--strength", "0", "--colors", "8"]
    done = subprocess.run(COMMAND + flags, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert_array_equal(imagecodecs.imread("out.png"), [[[0x102, 0x304, 0x506]]])


def test_a_closed_pipe_stops_nothing():
    Image.fromarray(IMAGE).save("b.png")
    reader, writer = os.pipe()
    os.close(reader)
    flags = ["in.png", "b.png", "ref.png", "-o", "out", "--colors", "8"]
    done = subprocess.run(COMMAND + flags, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr, len(os.listdir("out"))) == (0, b"", 2)


def test_one_bad_image_does_not_stop_a_shared_table(capsys):
    Path("cut.png").write_bytes(Path("in.png").read_bytes()[:2000])
    assert run("cut.png in.png ref.png -o out --cube out/look.cube") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "cut.png" in line and sorted(os.listdir("out")) == ["in.png", "look.cube"]


LOSSLESS = {
    "jpeg2000": {"reversible": True},
    "jpegxl": {"lossless": True},
    "png": {},
    "lerc": {},
    "webp": {"lossless": True},
    "zstd": {},
    "lzma": {},
}


@pytest.mark.parametrize("compression", LOSSLESS)
@pytest.mark.parametrize("has_alpha", [False, True])
def test_tiff_compressions(compression, has_alpha):
    image = np.dstack([IMAGE, IMAGE[..., 0] | 1]) if has_alpha else IMAGE
    options = {"compression": compression, "compressionargs": LOSSLESS[compression]}
    tifffile.imwrite("packed.tif", image, extratags=[(274, "H", 1, 6, True)], **options)
    assert_array_equal(copied("packed.tif"), np.rot90(image, -1))


@pytest.mark.parametrize(
    "options",
    [
        {"data": IMAGE},
        {"data": IMAGE, "compression": "lzw", "tile": (16, 16), "iccprofile": SWAPPED},
        {"data": IMAGE, "compression": "jpeg", "subsampling": (1, 1)},
        {"data": DEEP},
        {"data": IMAGE[..., 0]},
        {"data": IMAGE[..., 0], "photometric": "miniswhite"},
        {"data": IMAGE[..., 0] > 99},
        {"data": IMAGE[..., 0] > 99, "photometric": "minisblack"},
        {"data": IMAGE[..., :2], "photometric": "minisblack", "extrasamples": ["unassalpha"]},
        {"data": IMAGE[..., [0, 1, 2, 0]], "photometric": "separated"},
        {"data": IMAGE[..., 0], "colormap": DEEP.reshape(-1, 3)[:256].T},
    ],
    ids=range(11),
)
def test_a_big_endian_bigtiff_equals_its_classic_twin(options):
    tifffile.imwrite("big.tif", bigtiff=True, byteorder=">", **options)
    tifffile.imwrite("classic.tif", **options)
    lossy = options.get("compression") == "jpeg"
    assert_allclose(copied("big.tif"), copied("classic.tif").astype(int), atol=2 * lossy)


def test_an_unknown_tiff_compression_is_named(capsys):
    tifffile.imwrite("odd.tif", IMAGE)
    with tifffile.TiffFile("odd.tif", mode="r+b") as file:
        file.pages[0].tags["Compression"].overwrite(34661)
    assert run("odd.tif ref.png -o out.png") == 1
    assert "compression JBIG is not supported" in capsys.readouterr().err
