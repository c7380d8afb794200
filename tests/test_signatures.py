"""Calls written against a release keep their meaning.

signatures.txt has a line for each public function, class and method. A line changes only to gain
a parameter that a release has added.
"""

import inspect
from functools import reduce
from importlib import import_module
from inspect import Parameter
from pathlib import Path

import pytest

import sklearn_srot

LINES = Path(__file__).with_name("signatures.txt").read_text("utf-8").splitlines()
PINNED = {line.partition("(")[0]: line[line.index("(") :] for line in LINES}
SUBMODULES = ["datasets", "metrics", "plot", "torch"]
POSITIONAL = Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD
VARIADIC = Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD


def parse(text):
    """The signature that is written as ``(a, b=1, *, c)``."""
    return inspect.signature(eval(f"lambda {text[1:-1]}: None"))


def breaks(pinned, present):
    """How the present signature differs, other than by further optional parameters."""
    places = list(present.parameters)
    for place, old in enumerate(pinned.parameters.values()):
        new = present.parameters.get(old.name)
        if old.kind in VARIADIC:
            if old.kind not in [parameter.kind for parameter in present.parameters.values()]:
                yield f"{old} is gone"
        elif new is None:
            yield f"{old.name} is gone"
        elif new.kind != old.kind or (old.kind in POSITIONAL and places[place] != old.name):
            yield f"{old.name} has moved"
        elif old.default is not old.empty and repr(new.default) != repr(old.default):
            yield f"{old.name} has another default"
    for name, new in present.parameters.items():
        if name not in pinned.parameters and new.default is new.empty and new.kind not in VARIADIC:
            yield f"{name} is new and required"


def find(name):
    first = name.partition(".")[0]
    if first == "torch":
        pytest.importorskip("torch")
    if first in SUBMODULES:
        import_module(f"sklearn_srot.{first}")
    return reduce(getattr, name.split("."), sklearn_srot)


@pytest.mark.parametrize("name", PINNED)
def test_a_public_signature_only_gains_optional_parameters(name):
    assert list(breaks(parse(PINNED[name]), inspect.signature(find(name)))) == []


def test_every_public_name_is_pinned():
    names = set(sklearn_srot.__all__) - set(SUBMODULES)
    for module in SUBMODULES[:-1]:  # PyTorch may be absent
        names |= {f"{module}.{name}" for name in find(module).__all__}
    assert names - set(PINNED) == set()


@pytest.mark.parametrize(
    ("present", "expected"),
    [
        ("(a, b=1, e=0, *, f=0, c=2, **rest)", []),
        ("(a=None, b=1, *, c=2, **options)", []),
        ("(a, e=0, b=1, *, c=2, **options)", ["b has moved"]),
        ("(a, *, b=1, c=2, **options)", ["b has moved"]),
        ("(a, b=1.0, *, c, **options)", ["b has another default", "c has another default"]),
        ("(x, b=1, *, c=2, **options)", ["a is gone", "x is new and required"]),
        ("(a, b=1, *, c=2)", ["**options is gone"]),
    ],
)
def test_what_counts_as_a_break(present, expected):
    assert list(breaks(parse("(a, b=1, *, c=2, **options)"), parse(present))) == expected
