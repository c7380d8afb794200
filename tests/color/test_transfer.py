import numpy as np
import pytest
from PIL import Image
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import wasserstein_distance
from sklearn.datasets import load_sample_image

from sklearn_srot import ColorTransfer, SemiRelaxedOTTransport

IMAGE, REFERENCE = (load_sample_image(name)[::5, ::5] for name in ["china.jpg", "flower.jpg"])


def transfer(**options):
    return ColorTransfer(**{"n_colors": 128, "random_state": 0, **options})


@pytest.fixture(scope="module")
def model():
    return transfer().fit(IMAGE, REFERENCE)


def test_kernel_equals_scipy_interpolation(model):
    colors = np.r_[np.random.default_rng(0).random((999, 3)), [[0, 0, 0], [1, 1, 1]]]
    expected = RegularGridInterpolator([np.linspace(0, 1, 33)] * 3, model.table_)(colors)
    np.testing.assert_allclose(model.transform(colors[None])[0], expected, atol=1e-5)


def test_small_lam_comes_closer_to_the_reference():
    def distance(image):
        return sum(map(wasserstein_distance, image.reshape(-1, 3).T, REFERENCE.reshape(-1, 3).T))

    near, far = (transfer(lam=lam).fit_transform(IMAGE, REFERENCE) for lam in [0.01, 10])
    assert 3 * distance(near) < distance(far) < distance(IMAGE)


def test_an_image_is_its_own_reference():
    np.testing.assert_array_equal(transfer().fit_transform(IMAGE, IMAGE), IMAGE)


def test_ramps_stay_smooth_and_noise_small(model):
    ramp = np.linspace([0.2, 0.3, 0.4], [0.95, 0.95, 1], 2000)[None]
    smooth, banded = (
        np.linalg.norm(np.diff(m.transform(ramp)[0], axis=0), axis=1) / 0.00058
        for m in [model, transfer(mapping="palette").fit(IMAGE, REFERENCE)]
    )
    assert smooth.max() < 4 and banded.max() > 40
    noise = np.random.default_rng(0).normal(0, 0.004, IMAGE.shape)
    change = model.transform(IMAGE / 255 + noise) - model.transform(IMAGE / 255)
    assert change.std() < 1.5 * noise.std()


def test_palette_mapping_is_the_papers(tmp_path):
    model = transfer(mapping="palette", n_colors=8).fit(IMAGE, REFERENCE)
    nearest = np.linalg.norm(IMAGE[..., None, :] / 255 - model.palette_, axis=-1).argmin(axis=-1)
    np.testing.assert_allclose(
        model.transform(IMAGE / 255), model.mapped_palette_[nearest], atol=1e-12
    )
    with pytest.raises(ValueError, match="no look-up table"):
        model.to_cube(tmp_path / "look.cube")


def test_strength_blends(model):
    image = IMAGE / 255
    for strength in [0, 0.3]:
        blend = transfer(strength=strength).fit(IMAGE, REFERENCE).transform(image)
        np.testing.assert_allclose(
            blend, image + strength * (model.transform(image) - image), atol=1e-6
        )


def test_another_transport():
    given = SemiRelaxedOTTransport(0.5, metric="euclidean")
    model = transfer(transport=given).fit(IMAGE, REFERENCE)
    assert model.transport_.metric == "euclidean" and not hasattr(given, "coupling_")
    assert (model.transport_.source_mass_ >= 0).all() and np.isfinite(model.table_).all()


@pytest.mark.parametrize("strength", [1, 0.6])
def test_cube_read_by_colour_science(tmp_path, strength):
    model = transfer(strength=strength).fit(IMAGE, REFERENCE)
    model.to_cube(tmp_path / "look.cube")
    colour = pytest.importorskip("colour")
    theirs = colour.read_LUT(str(tmp_path / "look.cube")).apply(IMAGE / 255)
    assert np.abs(theirs - model.transform(IMAGE) / 255).max() < 0.51 / 255


@pytest.mark.parametrize(
    ("dtype", "white"),
    [("u2", 65535), (">u2", 65535), ("f4", 1), ("f8", 1), ("f2", 1), ("f8", 255), ("i8", 255)],
)
def test_dtype_and_range_come_back(model, dtype, white):
    image = (IMAGE * (white / 255) + (0 if "f" in dtype else 0.5)).astype(dtype)
    out = model.transform(image)
    assert out.dtype == image.dtype
    np.testing.assert_allclose(out / white, model.transform(IMAGE) / 255, atol=1.1 / 255)
    mixed = transfer().fit(IMAGE, image).transform(IMAGE)
    assert np.abs(mixed - IMAGE.astype(int)).mean() < 2


def test_hidden_pixels_are_left_out_of_the_palette(model):
    def with_junk(image):
        return np.concatenate([image, np.full_like(image, [0, 255, 0])])

    def with_alpha(image):
        return np.dstack(
            [
                with_junk(image),
                np.repeat([255, 0], image[..., 0].size).astype("u1").reshape(-1, image.shape[1]),
            ]
        )

    out = transfer().fit_transform(with_alpha(IMAGE), with_alpha(REFERENCE))
    np.testing.assert_array_equal(out[: len(IMAGE), :, :3], model.transform(IMAGE))
    np.testing.assert_array_equal(out[..., 3], with_alpha(IMAGE)[..., 3])

    masked = np.ma.array(with_junk(IMAGE))
    masked[len(IMAGE) :, :, 0] = np.ma.masked
    out = transfer().fit_transform(masked, REFERENCE)
    np.testing.assert_array_equal(out.data, with_junk(model.transform(IMAGE)))
    np.testing.assert_array_equal(out.mask, masked.mask)


def test_masked_nan_stays(model):
    out = model.transform(np.ma.masked_invalid([[[np.nan, 0.5, 0.5], [0.1, 0.2, 0.3]]]))
    np.testing.assert_array_equal(out.data[0, 0], [np.nan, 0.5, 0.5])


def test_grey_frames_and_pillow(model):
    grey = IMAGE[..., 1]
    expected = model.transform(np.dstack([grey] * 3))
    np.testing.assert_array_equal(model.transform(grey), expected)
    np.testing.assert_array_equal(model.transform(np.dstack([grey, grey]))[..., :3], expected)
    np.testing.assert_array_equal(model.transform([IMAGE, IMAGE])[1], model.transform(IMAGE))
    cmyk = Image.fromarray(IMAGE).convert("CMYK")
    np.testing.assert_array_equal(model.transform(cmyk), model.transform(IMAGE))


def test_few_colours():
    pixel = np.uint8([[[10, 200, 30]]])
    assert np.abs(transfer().fit_transform(IMAGE, pixel) - pixel.astype(int)).mean() < 3
    flat = transfer().fit_transform(np.zeros((4, 4, 3), np.uint8), REFERENCE)
    assert (flat == flat[0, 0]).all()


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.zeros((3, 3, 4), np.uint8), {}, "no visible pixel"),
        (np.zeros((3, 9, 9)), {}, "must have shape"),
        (np.zeros((0, 9, 3)), {}, "must have shape"),
        (np.full((2, 2), np.nan), {}, "NaN"),
        (IMAGE / 127.5 - 1, {}, "values from -1"),
        ("photo.jpg", {}, "is a path"),
        (IMAGE, {"strength": 2}, "strength"),
        (IMAGE, {"lam": -1}, "lam"),
        (IMAGE, {"n_colors": 0}, "n_colors"),
        (IMAGE, {"transport": "emd"}, "transport must be"),
    ],
)
def test_bad_input(image, options, message):
    with pytest.raises(ValueError, match=message):
        transfer(**options).fit(image, REFERENCE)
