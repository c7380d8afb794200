"""What earlier releases stored must open, whole. Never rewrite a file in stored/: add one."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

from sklearn_srot import SemiRelaxedOTTransport

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("path", sorted(STORED.glob("format*.pkl.xz")), ids=lambda path: path.name)
def test_pickled_estimators(path):
    cases = pickle.loads(lzma.decompress(path.read_bytes()))
    assert len(cases) >= 5
    for model, given, expected in cases:
        np.testing.assert_allclose(model.transform(given), expected, atol=1e-6)
        if hasattr(model, "coupling_"):
            assert model.coupling_.sum() == pytest.approx(model.result_.plan.sum())


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        SemiRelaxedOTTransport().__setstate__({"_srot_format": 99})
