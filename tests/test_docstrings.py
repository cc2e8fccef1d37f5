"""The public interface's docstrings, as an editor reads them from the source."""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap

import pytest
from numpydoc.docscrape import NumpyDocString

import colorme

MODULES = colorme, colorme.metrics, colorme.operators, colorme.simulate
MAIN = [
    "Covariance", "accumulate", "film_chart", "find_support", "load", "open_movie", "profile",
    "reconstruct", "reconstruct_all", "reconstruct_files", "region_intensity", "time_lapse",
    "measure_all", "metrics.image_error", "operators.khatri_rao", "operators.psi",
    "simulate.movie", "reconstruct_volume", "kind_of_run",
]  # fmt: skip


def public_objects():
    for module in MODULES:
        for name in module.__all__:
            one = getattr(module, name)
            path = f"{module.__name__}.{name}".removeprefix("colorme.")
            if inspect.isfunction(one) or inspect.isclass(one):
                yield path, one
            for key, member in inspect.getmembers(one) if inspect.isclass(one) else ():
                function = getattr(member, "fget", None) or getattr(member, "__func__", member)
                function = getattr(function, "func", function)
                if inspect.isfunction(function) and not key.startswith("_"):
                    yield f"{path}.{key}", function


PUBLIC = dict(public_objects())


def source_node(one):
    return ast.parse(textwrap.dedent(inspect.getsource(one))).body[0]


def entries(docstring, *sections):
    """Each name that these sections explain, with its type."""
    found = (one for section in sections for one in NumpyDocString(docstring)[section] if one.desc)
    return {name.strip("* "): one.type for one in found for name in one.name.split(",")}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_source_explains_every_argument_field_and_return_value(name):
    node = source_node(PUBLIC[name])
    docstring = ast.get_docstring(node)
    assert docstring
    if isinstance(node, ast.ClassDef):
        fields = dataclasses.fields(PUBLIC[name]) if dataclasses.is_dataclass(PUBLIC[name]) else ()
        shown = {field.name for field in fields if field.repr and field.name[0] != "_"}
        assert shown <= {key for key, kind in entries(docstring, "Attributes").items() if kind}
        return
    arguments = {one.arg for one in node.args.args + node.args.kwonlyargs} - {"self", "cls"}
    assert {key for key, kind in entries(docstring, "Parameters").items() if kind} == arguments
    is_property = any("property" in ast.unparse(one) for one in node.decorator_list)
    if not is_property and ast.unparse(node.returns) != "None":
        assert entries(docstring, "Returns", "Yields")


def test_the_source_of_reconstruct_gives_every_option_with_its_default():
    docstring = ast.get_docstring(source_node(colorme.reconstruct))
    kinds = entries(docstring, "Parameters", "Other Parameters")
    assert set(kinds) == {*inspect.signature(colorme.reconstruct).parameters, "options"}
    for name in set(kinds) & set(colorme.OPTIONS):
        option = colorme.OPTIONS[name]
        ending = "optional" if option.default is None else f"default {option.default!r}"
        assert kinds[name].endswith(ending), name
        assert all(repr(choice) in kinds[name] for choice in option.choices)


@pytest.mark.parametrize("name", ["reconstruct", "time_lapse", "accumulate", "open_movie"])
def test_help_offers_all_channels_only_where_that_works(name):
    assert not re.search(r"or ['\"]?all\b", getattr(colorme, name).__doc__)


@pytest.mark.slow
@pytest.mark.parametrize("name", MAIN)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docstring = ast.get_docstring(source_node(PUBLIC[name]))
    outcome = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
    )
    assert outcome.attempted and not outcome.failed


def test_no_example_is_left_out():
    assert {name for name, one in PUBLIC.items() if ">>>" in one.__doc__} == set(MAIN)
