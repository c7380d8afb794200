"""The fitted attributes with an entry for each sample.

Expensive attributes are computed when they are first read.
"""

from typing import TYPE_CHECKING, Any

from ...problem.implicit import ImplicitPlan
from ...utils.typing import Floats
from ..state import StoredEstimator
from .fitted import FittedPlan, plan_on_samples
from .membership import Membership

_NAMES = ("coupling_", "source_mass_", "target_mass_")


class SampleAttributes(StoredEstimator):
    """An estimator that computes those attributes when they are read, if it was fitted on chunks.

    A large dense ``coupling_`` waits too. They are not properties, since ``dir`` and a notebook's
    display would read those.
    """

    coupling_: Any
    source_mass_: Floats
    target_mass_: Floats

    _is_source: Any = None  # of the samples of X, if the target was among them
    _deferred: FittedPlan | None = None  # it refers to the Dask arrays, so no pickle has it
    _implicit_coupling: tuple[Any, ...] | None = None  # the state of an ImplicitPlan
    _memberships: tuple[Membership, Membership] | None = None  # they come with coupling_

    def _set_sample_attributes(self, fitted: FittedPlan) -> None:
        """Set those that take no pass over a Dask array, and defer the others."""
        source, target = fitted.source.members is None, fitted.target.members is None
        for name, is_at_hand in zip(_NAMES, (source and target, source, target), strict=True):
            if is_at_hand:
                self._compute(fitted, name)
            else:
                self._deferred = fitted

    def _compute(self, fitted: FittedPlan, name: str) -> None:
        if name == "source_mass_":
            self.source_mass_ = fitted.source.expanded().on_samples(fitted.sent)
        elif name == "target_mass_":
            self.target_mass_ = fitted.target.expanded().on_samples(fitted.received)
        else:
            self._compute_coupling(fitted)

    def _compute_coupling(self, fitted: FittedPlan) -> None:
        source, target = fitted.source.expanded(), fitted.target.expanded()
        plan = plan_on_samples(fitted.plan, source, target)
        self._memberships = (
            Membership.of(fitted.source, source),
            Membership.of(fitted.target, target),
        )
        if isinstance(plan, ImplicitPlan):
            self._implicit_coupling = plan.state()
        else:
            self.coupling_ = plan

    def _coupling(self) -> Any:
        """``coupling_``, or an ``ImplicitPlan`` if reading it would build a large array."""
        return self._read("coupling_")

    def _read(self, name: str) -> Any:
        if name in vars(self):
            return vars(self)[name]
        if name == "coupling_" and self._implicit_coupling is not None:
            return ImplicitPlan.from_state(self._implicit_coupling)
        if self._deferred is None:
            raise AttributeError(
                f"This {type(self).__name__} was fitted on a Dask array and then pickled or "
                f"copied, which leaves the array behind. To keep {name}, read it before "
                "that. result_.plan is the plan between the prototypes."
            )
        self._compute(self._deferred, name)
        return self._read(name)

    def _forget_sample_attributes(self) -> None:
        for name in (*_NAMES, "_deferred", "_implicit_coupling", "_memberships"):
            self.__dict__.pop(name, None)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        has_coupling = "coupling_" in state or "_implicit_coupling" in state
        if state.pop("_deferred", None) is not None and not has_coupling:
            state["_is_source"] = None  # it is as long as X, and serves coupling_ alone
        return state

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in _NAMES or "result_" not in vars(self):
                return object.__getattribute__(self, name)  # for its error
            if isinstance(value := self._read(name), ImplicitPlan):
                value = value.toarray("coupling_ under regularizer='entropy'", "result_.apply")
            return vars(self).setdefault(name, value)
