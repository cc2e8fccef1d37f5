"""`Result.estimates` is a plain dict that holds what its type declares."""

import json
from pathlib import Path
from types import UnionType
from typing import get_args, get_origin, is_typeddict

import faults
import pytest

import colorme

KEYS = set(colorme.Estimates.__annotations__)


def is_of_type(value, kind):
    if isinstance(kind, UnionType):
        return any(is_of_type(value, one) for one in get_args(kind))
    if is_typeddict(kind):
        fields = kind.__annotations__
        return type(value) is dict and all(is_of_type(value[key], fields[key]) for key in value)
    if get_origin(kind) is list:
        return type(value) is list and all(is_of_type(one, *get_args(kind)) for one in value)
    if get_origin(kind) is dict:
        return type(value) is dict and all(
            is_of_type(one, get_args(kind)[1]) for one in value.values()
        )
    return isinstance(value, kind)


@pytest.mark.parametrize("options", [{"resolution": True}, {"preset": "points", "fwhm": 229}])
def test_every_key_is_there_with_its_declared_type(frames, options):
    estimates = colorme.reconstruct(faults.smeared(frames, 0.2), 100, **options).estimates
    assert set(estimates) == KEYS - {"alignment", "moved", "unmoved_intensity"}
    declared = colorme.Estimates.__annotations__
    assert [key for key, one in estimates.items() if not is_of_type(one, declared[key])] == []
    assert json.loads(json.dumps(estimates)) == estimates


def test_every_key_is_explained():
    reference = (Path(__file__).parents[2] / "docs/reference.md").read_text("utf-8")
    assert [key for key in KEYS if f"`{key}`" not in reference] == []


def test_each_warning_has_a_code_and_its_values(tmp_path):
    movie = faults.MENDED["a late shutter"][0]()
    colorme.reconstruct(movie, 100, 229, offset=1000).save(tmp_path)
    result = colorme.load(tmp_path)
    dark, offset = result.estimates["findings"]
    assert dark == {
        "code": "dark_frames",
        "severity": "corrected",
        "values": {"frames": [*range(70)]},
    }
    assert (offset["code"], offset["severity"]) == ("high_offset", "doubtful")
    assert f"at {offset['values']['level']:.4g}." in result.warnings[1]
