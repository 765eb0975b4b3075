"""The class of nutpie's that the sampler fills by hand, as a later release might change it."""

from dataclasses import dataclass

import pymc as pm
import pytest

import migrato as mg
from migrato.inference import backends, nuts
from migrato.inference.backends.fast import sampler
from migrato.inference.density import Density
from migrato.inference.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Extended(sampler.CompiledPyMCModel):
    added: dict


class Dependent(Extended):
    def _make_model(self, start):
        self.added.copy()
        return super()._make_model(start)


def draws():
    with pm.Model() as graph:
        pm.Normal("x", 3)
    settings = Settings(1, 1, 20, 20, 0.8, progress=False)
    return backends.run(lambda: nuts.sample(Density(graph), settings), "fast").result[0]


def test_an_added_field_changes_nothing(monkeypatch):
    usual = draws()
    monkeypatch.setattr(sampler, "CompiledPyMCModel", Extended)
    assert (draws() == usual).all()


def test_an_added_field_that_is_needed_names_a_version_that_works(monkeypatch):
    monkeypatch.setattr(sampler, "CompiledPyMCModel", Dependent)
    with pytest.raises(mg.InputError, match=r"pip install nutpie==0\.16"):
        draws()
