"""The colour transfer estimator."""

import os
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ..estimators.base import BaseTransport
from ..estimators.samples.pitfalls import without_pitfall_warnings
from ..estimators.semi_relaxed import SemiRelaxedOTTransport
from ..estimators.state import StoredEstimator
from ..geometry import point_geometry
from ..solvers.relaxed import check_lams
from ..utils.checks import check_choice, check_count, check_number, draw_seed
from ..utils.typing import Floats, Seed
from .cube import write_cube
from .pixels import Pixels
from .profiles import equivalent
from .table import fit_table, look_up

_PIXELS_PER_CHUNK = 2**19


class ColorTransfer(StoredEstimator):
    """Give an image the colours of a reference.

    Both images are reduced to weighted palettes by k-means. Semi-relaxed optimal transport matches
    their colours, with the reference relaxed so that its proportions need not be copied [1]_ [2]_,
    and the barycentric map gives each palette colour a new one [3]_. A smooth 3-D look-up table
    then extends those displacements to every colour. Fit once, and apply it to any number of images
    or frames.

    Images are arrays of shape (height, width) or (..., height, width, channels), holding grey,
    grey and alpha, RGB or RGBA; or Pillow images of any mode. ``uint8`` and ``uint16`` span their
    dtype. Other arrays range up to 1 (floats only), 255 or 65535: the least that holds all but
    their highlights. The range that ``fit`` finds holds for later frames, so a dark one stays dark.
    Transparent and masked pixels are left out of the palettes.

    A Pillow image is turned upright by its EXIF orientation, and the result is in its own RGB
    profile, to which the reference is converted. ``fit`` takes an array as sRGB, and
    ``transform`` takes one to be in the fitted image's profile.

    Read more in the :doc:`User Guide </color>`.

    Parameters
    ----------
    lam : float, default=3.0
        The scale-free relaxation of the reference. Near 0 the result has the reference's colours
        in the reference's proportions; large values only move colours to their nearest match.
    n_colors : int, default=1024
        The size of each palette.
    strength : float, default=1.0
        From 0, the original, to 1, the full transfer. It can be changed without a new fit.
    transport : estimator, default=None
        Any transport estimator of this package, in place of
        ``SemiRelaxedOTTransport(lam, relax="target")``. Then ``lam`` is not used.
    mapping : {"smooth", "palette"}, default="smooth"
        How the map reaches colours outside the palette.

        - ``"smooth"`` interpolates in the look-up table.
        - ``"palette"`` gives each pixel the new colour of its nearest centroid, as in [2]_ and
          [3]_. That leaves bands, and it has no table.
    smoothing : float, default=0.03
        The finest detail of the table, as a share of the RGB range.
    max_gain : float, default=None
        About the most by which the table stretches a small difference in one channel, and so
        noise and texture. None is 2.5, rising to 6 as ``lam`` nears 0. ``inf`` sets no limit.
    white : float, default=None
        The value of white in the image and in later frames, unless they are ``uint8``. None finds
        it. The reference's range is always found from its own values.
    random_state : int, RandomState or Generator, default=None
        Seeds the palettes, and the transport unless that has a seed of its own.

    Attributes
    ----------
    palette_, mapped_palette_ : ndarray of shape (n_colors, 3)
        The image's centroids, and where transport takes them, as RGB in [0, 1].
    table_ : ndarray of shape (33, 33, 33, 3) or None
        The look-up table at full strength, indexed by red, green and blue.
    white_ : float
        The value of white in the fitted image.
    profile_ : bytes or None
        The ICC profile that the palettes and the table are in. None is sRGB.
    transport_ : estimator
        The fitted transport between the palettes.

    See Also
    --------
    SemiRelaxedOTTransport : The same transport, between any two data sets.

    References
    ----------
    .. [1] J. Rabin, S. Ferradans and N. Papadakis. "Adaptive color transfer with relaxed optimal
       transport." International Conference on Image Processing (ICIP), 2014.
    .. [2] M. Blondel, V. Seguy and A. Rolet. "Smooth and Sparse Optimal Transport." Proceedings of
       the 21st International Conference on Artificial Intelligence and Statistics (AISTATS), 2018.
    .. [3] T. Fukunaga and H. Kasai. "Fast block-coordinate Frank-Wolfe algorithm for semi-relaxed
       optimal transport." arXiv:2103.05857, 2021.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_srot import ColorTransfer
    >>> grey, orange = np.full((2, 2), 90, np.uint8), np.uint8([[[250, 120, 10]]])
    >>> ColorTransfer().fit_transform(grey, orange)[0, 0]
    array([250, 120,  10], dtype=uint8)
    """

    def __init__(
        self,
        lam: float = 3.0,
        *,
        n_colors: int = 1024,
        strength: float = 1.0,
        transport: BaseTransport | None = None,
        mapping: str = "smooth",
        smoothing: float = 0.03,
        max_gain: float | None = None,
        white: float | None = None,
        random_state: Seed = None,
    ) -> None:
        self.lam = lam
        self.n_colors = n_colors
        self.strength = strength
        self.transport = transport
        self.mapping = mapping
        self.smoothing = smoothing
        self.max_gain = max_gain
        self.white = white
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A fit that recorded no range or profile takes each image's numbers as they come.
        defaults: dict[str, Any] = {"white": None}
        if "table_" in state:
            defaults |= {"white_": None, "profile_": None, "_held": {}, "_knows_profile": False}
        super().__setstate__(defaults | state)

    def fit(self, image: Any, reference: Any) -> Self:
        """Learn the map from an image's colours to a reference's.

        Parameters
        ----------
        image : array-like or PIL.Image.Image
            The image to recolour, or a stack of frames.
        reference : array-like or PIL.Image.Image
            The image whose colours to take.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._strength()
        check_choice(self.mapping, "mapping", ("smooth", "palette"))
        n_colors = check_count(self.n_colors, "n_colors")
        smoothing = min(check_number(self.smoothing, "smoothing", zero=False), 10.0)
        seed = draw_seed(self.random_state)
        transport = self._new_transport(seed)
        pixels = Pixels.of(image, "image", self._white())
        colors, weights = pixels.palette(n_colors, seed, "image")
        wanted = Pixels.of(reference, "reference").in_profile(pixels.profile)
        targets, masses = wanted.palette(n_colors, seed, "reference")

        with without_pitfall_warnings():  # they concern a user's own samples, not palettes
            mapped = transport.fit_transform(
                np.vstack([colors, targets]),
                sample_weight=np.concatenate([weights, masses]),
                sample_domain=np.repeat([1, -1], [len(colors), len(targets)]),
            )
        mapped = mapped[: len(colors)].clip(0, 1)
        table, max_gain = None, self._max_gain(transport)
        if self.mapping == "smooth":
            table = fit_table(colors, weights, mapped, smoothing, max_gain)
        with self._all_or_nothing():
            self.palette_, self.mapped_palette_ = colors, mapped
            self.table_, self.transport_ = table, transport
            self.white_, self._held = pixels.white, {pixels.number_kind: pixels.white}
            self.profile_, self._knows_profile = pixels.profile, True
        return self

    def transform(self, image: Any) -> NDArray[Any]:
        """Recolour an image.

        Parameters
        ----------
        image : array-like or PIL.Image.Image
            Any image, or a stack of frames.

        Returns
        -------
        ndarray
            RGB or RGBA, in the image's own dtype and range. Alpha and masked pixels are unchanged.
        """
        check_is_fitted(self)
        pixels = Pixels.of(image, "image", self._white(), self._held)
        if pixels.picture and self._knows_profile and not equivalent(pixels.profile, self.profile_):
            return pixels.picture.edited_in(
                self.profile_, lambda rgb: self._recolor(Pixels.of(rgb, "image"))
            )
        return self._recolor(pixels)

    def fit_transform(self, image: Any, reference: Any) -> NDArray[Any]:
        """Fit, then recolour the same image.

        Parameters
        ----------
        image, reference : array-like or PIL.Image.Image
            As in :meth:`fit`.

        Returns
        -------
        ndarray
            As from :meth:`transform`.
        """
        return self.fit(image, reference).transform(image)

    def to_cube(self, path: str | os.PathLike[str]) -> None:
        """Write the look-up table, at the current strength, for photo and video editors.

        Parameters
        ----------
        path : str or path-like
            The ``.cube`` file. An existing table is replaced only once the new one is whole.

        Raises
        ------
        FileExistsError
            If the file holds anything but a table.
        """
        check_is_fitted(self)
        if self.table_ is None:
            raise ValueError("mapping='palette' has no look-up table; fit with mapping='smooth'.")
        write_cube(path, self.table_, self._strength())

    def _recolor(self, pixels: Pixels) -> NDArray[Any]:
        if self.table_ is None:
            return pixels.restore(self._posterize(pixels))
        return pixels.restore(look_up(self.table_, pixels.colors, pixels.white, self._strength()))

    def _white(self) -> float | None:
        return None if self.white is None else check_number(self.white, "white", zero=False)

    def _strength(self) -> float:
        if check_number(self.strength, "strength") > 1:
            raise ValueError(f"strength must be between 0 and 1, got {self.strength!r}.")
        return float(self.strength)

    def _max_gain(self, transport: BaseTransport) -> float:
        if self.max_gain is None:
            # A small lam asks for the reference's proportions, which takes more stretching.
            lam = max(check_lams(getattr(transport, "best_lam_", getattr(transport, "lam", 0))))
            return 2.5 + 3.5 / (1 + 10 * lam)
        if check_number(self.max_gain, "max_gain", infinite=True) < 1:
            raise ValueError(f"max_gain must be at least 1, got {self.max_gain!r}.")
        return self.max_gain

    def _new_transport(self, seed: int) -> BaseTransport:
        if self.transport is None:
            transport = SemiRelaxedOTTransport(self.lam, relax="target")
        elif isinstance(self.transport, BaseTransport):
            transport = clone(self.transport)
        else:
            raise ValueError(
                "transport must be a transport estimator of sklearn_srot, such as "
                f"SemiRelaxedOTTransport(); got {self.transport!r}."
            )
        if transport.random_state is None:
            transport.set_params(random_state=seed)
        return transport.set_output(transform="default")

    def _posterize(self, pixels: Pixels) -> NDArray[Any]:
        out, strength = pixels.colors.copy(), self._strength()
        for begin in range(0, len(out), _PIXELS_PER_CHUNK):
            chunk = out[begin : begin + _PIXELS_PER_CHUNK, :3]
            colors: Floats = np.nan_to_num(chunk.astype(np.float64) / pixels.white).clip(0, 1)
            nearest = point_geometry(self.palette_, colors, "sqeuclidean").nearest().rows[:, 0]
            colors = pixels.white * (colors + strength * (self.mapped_palette_[nearest] - colors))
            chunk[:] = colors if out.dtype.kind == "f" else colors.round()
        return out
