"""What a user meets through help() and Shift-Tab, and what a reader meets in the source."""

import ast
import doctest
import importlib
import inspect
import re

import pytest
import surface
from conftest import ROOT

import harpbayes as hb

PUBLIC = surface.public()
# Their keywords are no options, but the names of the value's own fields or parameters.
OPEN_ENDED = ("replace", "with_parameters")
# Public names of Python's own library.
STANDARD = ("_replace", "_asdict", "_fields", "_exit")
SOURCES = sorted((ROOT / "harpbayes").rglob("*.py"))


def is_function(value):
    return callable(value) and not inspect.isclass(value)


def lacking(value):
    """What a function's, property's or class's docstring lacks."""
    text = inspect.getdoc(value) or ""
    if inspect.isclass(value):
        text = vars(value).get("__doc__") or ""
    if not text or (inspect.isclass(value) and text.startswith(f"{value.__name__}(")):
        return ["a docstring"]
    if not is_function(value):
        return []
    function = inspect.unwrap(getattr(value, "__func__", value))
    names = set(inspect.getfullargspec(function).annotations) - {"return"}
    names &= set(inspect.signature(value).parameters)
    section = text.partition("Parameters\n----------\n")[2]
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^(\S[^:\n]*)", section)))
    found = sorted(names - set(described))
    gives = inspect.get_annotations(function).get("return") is not None
    return found + (["Returns"] if gives and "Returns\n-------" not in text else [])


def test_every_public_name_has_a_numpy_style_docstring():
    documented = {p: v for p, v in PUBLIC.items() if not isinstance(v, surface.Field)}
    assert {path: lack for path, value in documented.items() if (lack := lacking(value))} == {}


def test_no_option_is_hidden():
    hiding = [
        path
        for path, value in PUBLIC.items()
        if is_function(value) and path.rpartition(".")[2] not in OPEN_ENDED
        for each in inspect.signature(value).parameters.values()
        if each.kind is each.VAR_KEYWORD
    ]
    assert hiding == []


@pytest.mark.parametrize(
    "path", ["fit", "load_stock", "load_model", "load_plans", "simulate", "Fit.project", "Fit.tac"]
)
def test_the_main_names_have_examples(path):
    assert ">>> " in inspect.getdoc(PUBLIC[path])


@pytest.mark.parametrize(
    "path", [path for path in SOURCES if b">>> " in path.read_bytes()], ids=lambda path: path.stem
)
def test_the_examples_give_what_they_show(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, tried = doctest.testmod(module, optionflags=doctest.ELLIPSIS)
    assert (failed, tried > 0) == (0, True)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in STANDARD


def borrowed(source):
    """The private names that a module imports, or uses as attributes without defining them."""
    nodes = list(ast.walk(ast.parse(source)))
    imports = [n for n in nodes if isinstance(n, ast.ImportFrom) and "harpbayes" in n.module]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    used = {node.attr for node in attributes} - own
    used |= {alias.name for node in imports for alias in node.names}
    return sorted(filter(is_private, used))


def test_no_module_uses_a_private_name_of_another():
    assert borrowed("from harpbayes.a import _b\nfit._c, fit._d\ndef _d(): ...") == ["_b", "_c"]
    found = {
        path.relative_to(ROOT).as_posix(): borrowed(path.read_text(encoding="utf-8"))
        for path in SOURCES
    }
    assert {path: names for path, names in found.items() if names} == {}


def test_the_reference_has_every_public_name():
    shown = re.findall(r"::: harpbayes\.(.+)", (ROOT / "docs" / "python.md").read_text())
    assert set(hb.__all__) <= set(shown)


def test_one_version_is_stated_everywhere():
    assert f'version = "{hb.__version__}"' in (ROOT / "pyproject.toml").read_text()
    assert f"version: {hb.__version__}\n" in (ROOT / "CITATION.cff").read_text()
