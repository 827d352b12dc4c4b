"""What programs may rely on: public names with their arguments, and commands with their flags.

Run at a release, this prints the lines of that release's file in tests/released/.
"""

import argparse
import dataclasses
import importlib
import inspect
import pkgutil
import re
import sys
from functools import cache, cached_property
from pathlib import Path

import pydantic
import yaml

import harpbayes as hb
from harpbayes.cli.parser import build_parser

MODULES = {"": hb} | {
    f"{name}.": getattr(hb, name) for name in hb.__all__ if inspect.ismodule(getattr(hb, name))
}
# Members that only the package itself uses. The manual's reference leaves out the same ones.
SITE = yaml.safe_load((Path(__file__).parents[2] / "mkdocs.yml").read_text())
INTERNAL, ONLY = SITE["extra"]["internal"], SITE["extra"]["only"]


@cache
def classes():
    """Every class of the package, by name."""
    for module in pkgutil.walk_packages(hb.__path__, "harpbayes."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    found = {}
    for name in sorted(name for name in sys.modules if name.startswith("harpbayes.")):
        for kind in vars(sys.modules[name]).values():
            if inspect.isclass(kind) and kind.__module__ == name:
                found.setdefault(kind.__name__, []).append(kind)
    return found


@dataclasses.dataclass
class Field:
    """An attribute that is no method or property."""

    annotation: object


def members(kind):
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("harpbayes"):
            for name, value in vars(base).items():
                if isinstance(value, property | cached_property):
                    found[name] = value
                elif inspect.isroutine(value) and not name.startswith("model_post"):
                    found[name] = getattr(kind, name)
            found |= {n: Field(note) for n, note in inspect.get_annotations(base).items()}
        if base.__module__ in ONLY:
            hidden = {*vars(base), *inspect.get_annotations(base)} - set(ONLY[base.__module__])
            found = {name: value for name, value in found.items() if name not in hidden}
    return {name: value for name, value in sorted(found.items()) if not name.startswith("_")}


def given_by(value):
    """The package's class whose members are reached through `value`, if there is one."""
    if inspect.isclass(value):
        return value
    if isinstance(value, Field):
        note = value.annotation
    else:
        function = getattr(value, "fget", None) or getattr(value, "func", value)
        note = inspect.get_annotations(function).get("return")
    note = getattr(note, "__value__", note)  # of an alias
    if inspect.isclass(note):
        return note if note.__module__.startswith("harpbayes") else None
    words = re.findall(r"[\w.]+", str(note))
    for path, _, name in (word.rpartition(".") for word in words):
        if fits := [kind for kind in classes().get(name, []) if path in ("", kind.__module__)]:
            return fits[0]
    return None


def public():
    """Every public name by its shortest path, such as Fit.project.table. Each class comes once."""
    found = {
        prefix + name: getattr(module, name)
        for prefix, module in MODULES.items()
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    }
    queue = sorted(found, key=lambda path: not inspect.isclass(found[path]))
    seen = {None}
    for path in queue:
        if (kind := given_by(found[path])) not in seen:
            seen.add(kind)
            inside = {f"{path}.{n}": v for n, v in members(kind).items() if n not in INTERNAL}
            found |= inside
            queue += inside
    return found


def follow(path):
    prefix = next(prefix for prefix in reversed(MODULES) if path.startswith(prefix))
    first, *rest = path.removeprefix(prefix).split(".")
    assert first in MODULES[prefix].__all__
    value = getattr(MODULES[prefix], first)
    for name in rest:
        value = members(given_by(value))[name]
    return value


def arguments(value):
    """As in a signature: those with a default end in =, and those after * are keywords."""
    if inspect.isclass(value) and issubclass(value, pydantic.BaseModel):
        leading = (value.model_config.get("json_schema_extra") or {}).get("positional", [])
        words = {n: n if f.is_required() else f"{n}=" for n, f in value.model_fields.items()}
        return [*(words.pop(name) for name in leading), "*", *words.values()]
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Warning)):
        return None
    words = []
    for name, each in inspect.signature(value).parameters.items():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if name != "self" and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            words.append(name if each.default is each.empty else f"{name}=")
    return words


def commands(parser=None, name="harpbayes"):
    """Each command's arguments in order, and then its flags, each with its choices."""
    parser = parser or build_parser()
    found = {name: []}
    for action in sorted(parser._actions, key=lambda action: bool(action.option_strings)):
        if isinstance(action, argparse._SubParsersAction):
            for word, inner in action.choices.items():
                found |= commands(inner, f"{name} {word}")
        elif not action.option_strings:
            found[name].append(action.dest.upper())
        elif action.dest != "help":
            flag = action.option_strings[-1]
            found[name] += [flag, *(f"{flag}={choice}" for choice in action.choices or ())]
    return found


if __name__ == "__main__":
    for path, value in sorted(public().items()):
        words = arguments(value)
        # A class with private arguments is made only by the package.
        hidden = words is None or any(word.startswith("_") for word in words)
        print(path if hidden else f"{path}({', '.join(words)})")
    for name, words in commands().items():
        print(f"{name}: {' '.join(words)}".strip())
