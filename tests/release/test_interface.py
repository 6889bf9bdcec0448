"""A program written against a release can still make every call that it made."""

import json
from pathlib import Path

import pytest
from release import listing

from support import ROOT


@pytest.fixture(params=["1e9f590", "fdf88e0"])
def pinned(request):
    return json.loads(Path(__file__).with_name(f"{request.param}.json").read_text("utf-8"))


# Defaults that gave wrong results, and what they have become.
CORRECTED = {
    # A fixed rate takes errors to be of unit size, and inflates those of a series in levels.
    ("models.ConstantVariance.__init__", "rate"): "None",
    # A fixed share of the series' spread, in long runs only, let the errors of data on a grid vanish.
    **{(f"models.{name}", "rounding"): "None" for name in ("regression", "tvp_regression", "var", "tvp_var")},
}


def breaks(pinned, found):
    """What a call that was valid under `pinned` could run into under `found`."""
    problems = [f"{name} is gone" for name in pinned.keys() - found.keys()]
    for name in pinned.keys() & found.keys():
        for argument, (kind, default) in pinned[name].items():
            new_kind, new_default = found[name].get(argument, (None, None))
            if new_kind is None:
                problems.append(f"{name} has lost {argument}")
            elif new_kind != kind and not (kind == "keyword_only" and "_or_keyword" in new_kind):
                problems.append(f"{name}'s {argument} was {kind} and is {new_kind}")
            elif default != "required" and new_default not in (default, CORRECTED.get((name, argument))):
                problems.append(f"{name}'s {argument} was {default} by default and is {new_default}")
        for argument, (kind, default) in found[name].items():
            if argument not in pinned[name] and default == "required" and not kind.startswith("var_"):
                problems.append(f"{name} needs {argument}")
    return sorted(problems)


def test_every_name_field_and_argument_is_still_there(pinned):
    assert breaks(pinned["names"], listing.interface()) == []


def test_every_flag_of_the_examples_is_still_there(pinned):
    found = listing.flags(ROOT)
    for script, flags in pinned["flags"].items():
        assert set(flags) <= set(found.get(script, ())), script


def test_breaks_are_told_from_additions():
    def compared(function):
        return breaks({"f": listing.arguments(lambda a, b=1, *, c=2: 0)}, {"f": listing.arguments(function)})

    assert compared(lambda a=0, b=1, c=2, *, d=3, **more: 0) == []
    assert compared(lambda a, b=1: 0) == ["f has lost c"]
    assert compared(lambda a, b=1, *, c=3: 0) == ["f's c was 2 by default and is 3"]
    assert compared(lambda a, b=1, *, c=2, d: 0) == ["f needs d"]
    assert compared(lambda a, *, b=1, c=2: 0) == ["f's b was positional_or_keyword 1 and is keyword_only"]
    assert len(compared(lambda a, d=0, b=1, *, c=2: 0)) == 1
    assert breaks({"f": {}}, {}) == ["f is gone"]
