"""The flags of every command that chooses a model and fits it."""

import argparse
import json
import sys
from typing import TYPE_CHECKING, Any

from migrato.errors import InputError

if TYPE_CHECKING:
    from migrato.models import Model

_SETTINGS = ("method", "seed", "chains", "draws", "tune", "target_accept", "cores", "backend")


def add_model(parser: argparse.ArgumentParser) -> None:
    yours = ", or give FILE.py:NAME, MODULE:NAME or an entry point"
    parser.add_argument(
        "--model", default="directional", help=f"see 'migrato models'{yours} (default: %(default)s)"
    )


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that change a preset. The command adds `--model` itself."""
    add = parser.add_argument_group("model").add_argument
    add("--link", help="logit, probit or gompertz, for models that have a link")
    add("--option", action="append", metavar="NAME=VALUE", help="see 'migrato models NAME'")
    add("--prior", action="append", metavar="NAME=LAW", help="such as 'persistence=Uniform(0,1)'")
    add("--paper-priors", action="store_true", help="the proper priors nearest to the paper's")


def add_sampling_options(parser: argparse.ArgumentParser, seed: str = "0") -> None:
    """`seed` says what the command does when none is given."""
    add = parser.add_argument_group("estimation").add_argument
    add(
        "--method",
        help="nuts, smc, ml, kalman, duration-kalman, granularity, smm, cl1, cl2, cl12 or twostep",
    )
    add("--seed", type=int, help=f"default: {seed}")
    add("--chains", type=int, help="default: 4")
    add("--draws", type=int, help="in each chain (default: 1,000, and more if they are needed)")
    add("--tune", type=int, help="warm-up steps in each chain")
    add("--target-accept", type=float, help="nearer 1 takes smaller, safer steps")
    add("--cores", type=int, help="default: all")
    add("--backend", choices=("fast", "pymc"), help="default: fast, or pymc if that cannot run")
    add("--quiet", action="store_true", help="show no progress")


def assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    """Read the NAME=VALUE texts of a repeated flag."""
    found = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value or name in found:
            raise InputError(f"--{flag} takes NAME=VALUE, each name once, and not '{text}'")
        found[name] = value
    return found


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    """As `assignments`, where one text may also hold several, with commas between them."""
    return assignments(flag, [part for text in texts or [] for part in text.split(",")])


def add_entry(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--entry", metavar="RATING=SHARE,..", help="where new obligors start")


def entry_of(arguments: argparse.Namespace) -> dict[str, float] | None:
    if arguments.entry is None:
        return None
    texts = pairs("entry", [arguments.entry])
    try:
        return {rating: float(text) for rating, text in texts.items()}
    except ValueError:
        raise InputError(
            f"--entry takes shares such as A=0.6,B=0.4, not {arguments.entry}"
        ) from None


def _value(text: str) -> Any:
    """A number, true, false or none; a tuple where there are commas; otherwise the text."""
    if "," in text:
        return tuple(_value(part.strip()) for part in text.split(",") if part.strip())
    try:
        return None if text.lower() == "none" else json.loads(text.lower())
    except ValueError:
        return text


def chosen_model(name: str, arguments: argparse.Namespace) -> "Model":
    from migrato.models import own, preset

    options = {key: _value(text) for key, text in assignments("option", arguments.option).items()}
    model = preset(own.find(name), **options | ({"link": arguments.link} if arguments.link else {}))
    if arguments.paper_priors:
        model = model.with_paper_priors()
    return model.with_priors(**assignments("prior", arguments.prior))


def chosen_models(texts: list[str], arguments: argparse.Namespace) -> list["Model"]:
    """From a repeated `--model`, each of which may list several."""
    return [chosen_model(name.strip(), arguments) for text in texts for name in text.split(",")]


def chosen_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments for `migrato.fit`, where given. A progress bar needs a terminal."""
    progress = not arguments.quiet and sys.stderr.isatty()
    settings = {name: getattr(arguments, name) for name in _SETTINGS} | {"progress": progress}
    return {name: value for name, value in settings.items() if value is not None}


def add_executor_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("many fits").add_argument
    add("--scheduler", metavar="ADDRESS", help="run the fits on this Dask cluster")
    add("--workers", type=int, help="run the fits in this many local processes")
