"""What a classifier's adaptation does to the samples, for plots."""

from typing import Any

from ..estimators.samples.pitfalls import without_pitfall_warnings
from ..utils.typing import Floats
from .classifier import TransportClassifier, last_step
from .correction import Correction
from .outliers import completed


def before_and_after(model: TransportClassifier, X: Any, Xt: Any) -> tuple[list[Floats], list[Any]]:
    """The source's and the batch's matrices, before and then after; and the predictions alike."""
    adapted, (encoding, classifier, *_) = model.adapt(Xt), last_step(model)
    source, batch = (encoding.matrix(side, encoding.features(side)) for side in (X, Xt))
    clouds = [source, batch, source.copy(), batch]
    if adapted.transport_ is not None:
        movable = ~encoding.columns.fixed_in_matrix
        with without_pitfall_warnings():
            clouds[2][:, movable] = adapted.transport_.transform(completed(source[:, movable]))
    elif (state := adapted._correction) and (alignment := Correction.restored(state[2]).alignment):
        clouds[3] = alignment.apply(batch)[0]
    predictions = [classifier.predict(encoding.features(Xt)), adapted.predict(Xt)]
    return [completed(cloud) for cloud in clouds], predictions
