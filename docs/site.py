"""What MkDocs needs to build the manual from the files as they lie in the repository."""

import inspect
from pathlib import Path
from typing import Any

import griffe
import yaml
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
_PUBLISHED = (
    "*.md", "LICENSE", "CITATION.cff", "docs/*.md", "docs/*.svg", "docs/*.png", "reports/**/*",
    "notebooks/*", "models/*", "data/**/*.toml", "data/*.csv", "benchmarks/*.py",
)  # fmt: skip
_EXTRA = yaml.safe_load((ROOT / "mkdocs.yml").read_text())["extra"]


def on_files(files: Files, config: Any) -> Files:
    """Lay the site out as the repository is, so that one link works in both."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = sorted(path for pattern in _PUBLISHED for path in ROOT.glob(pattern) if path.is_file())
    names = (path.relative_to(ROOT).as_posix() for path in paths)
    return Files([*theme, *(File(name, str(ROOT), config.site_dir, False) for name in names)])


class AsInANotebook(griffe.Extension):
    """Show what help() shows: a decorator may have added to a docstring and a signature."""

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        public = set(_EXTRA["only"].get(cls.module.path, cls.members)) - set(_EXTRA["internal"])
        for name in set(cls.members) - public - {"__init__"}:
            cls.del_member(name)

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        variadic = griffe.ParameterKind.var_keyword
        if not (func.decorators and any(each.kind is variadic for each in func.parameters)):
            return
        live = griffe.dynamic_import(func.path)
        if func.docstring:
            func.docstring.value = inspect.getdoc(live) or ""
        listed = [each for each in func.parameters if each.kind is not variadic]
        for name in inspect.signature(live).parameters:
            if name not in func.parameters:
                kind = griffe.ParameterKind.keyword_only
                listed.append(griffe.Parameter(name, kind=kind, default="..."))
        if len(listed) >= len(func.parameters):
            func.parameters = griffe.Parameters(*listed)
