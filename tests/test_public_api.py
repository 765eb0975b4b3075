"""What a release offered, every later one offers: names, arguments, commands and flags.

`python tests/test_public_api.py` adds today's to the record. Nothing is ever taken out of it.
"""

import argparse
import importlib
import inspect
import json
from pathlib import Path

from migrato.cli import build_parser
from migrato.models import parts

RECORD = Path(__file__).parent / "fixtures" / "public-api.json"
PACKAGES = ("", ".data", ".data.datasets", ".matrices", ".models", ".diagnostics", ".risk")
PACKAGES += (".report", ".models.parts", ".inference.pit", ".inference.totals")
MEMBERS = {
    "migrato.Counts": "to_counts with_covariates select pooled without to_frame to_xarray",
    "migrato.Histories": "from_frame to_counts to_frame",
    "migrato.Fit": "save",
    "migrato.models.Model": "build process slots with_options with_priors with_paper_priors",
    "migrato.models.Composed": "predictor parts",
    "migrato.models.Truth": "resized",
    "migrato.risk.Scenario": "one_in replay path",
}
MADE_BY_USERS = ("Counts", "Truth", "Prior", "Slot", "Dynamics", "Scenario", "Staging", "Basel")
MADE_BY_USERS += tuple(parts.__all__)


def arguments(function):
    """Each with its position unless it is a keyword only, and ? where it may be left out."""
    return [
        f"{'' if one.kind is one.KEYWORD_ONLY else f'{place}:'}{name}"
        + "?" * (one.default is not one.empty or one.kind in (one.VAR_KEYWORD, one.VAR_POSITIONAL))
        for place, (name, one) in enumerate(inspect.signature(function).parameters.items())
    ]


def flags(name, parser):
    found = {name: []}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                found |= flags(f"{name} {command}", inner)
        elif "-h" not in action.option_strings:
            for flag in action.option_strings or [action.metavar or action.dest]:
                found[name].append(flag + "?" * (not action.required))
                found[name] += [f"{flag}={choice}?" for choice in action.choices or ()]
    return found


def offered():
    found = flags("$ migrato", build_parser())
    for suffix in PACKAGES:
        package = importlib.import_module(f"migrato{suffix}")
        for name in package.__all__:
            value, whole = getattr(package, name), f"migrato{suffix}.{name}"
            called = inspect.isfunction(value) or name in MADE_BY_USERS
            found[whole] = arguments(value) if called else []
            for member in MEMBERS.get(whole, "").split():
                found[f"{whole}.{member}"] = arguments(getattr(value, member))
    return found


def breaks(old, new):
    found = [name for name in old if name not in new]
    for name in old.keys() & new.keys():
        found += [f"{name} lost {one}" for one in old[name] if not {one, f"{one}?"} & {*new[name]}]
        found += [
            f"{name} needs {one}" for one in new[name] if one[-1] != "?" and one not in old[name]
        ]
    return found


def test_nothing_that_was_offered_is_gone():
    assert breaks(json.loads(RECORD.read_text("utf-8")), offered()) == []


def test_a_break_is_noticed():
    old = {"f": arguments(lambda fit, horizon=1: None)}
    assert breaks(old, {"f": arguments(lambda fit=None, horizon=1, *, seed=0: None)}) == []
    for changed in (
        lambda fit, years=1: None,
        lambda fit, horizon: None,
        lambda fit, *, horizon=1: None,
        lambda fit, horizon=1, *, seed: None,
    ):
        assert breaks(old, {"f": arguments(changed)})
    assert breaks(old, {}) == ["f"]


if __name__ == "__main__":
    today = offered()
    if RECORD.exists() and (broken := breaks(json.loads(RECORD.read_text("utf-8")), today)):
        raise SystemExit("\n".join(broken))
    lines = [f"{json.dumps(name)}: {json.dumps(given)}" for name, given in today.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
