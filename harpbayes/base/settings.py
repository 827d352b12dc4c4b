"""Stock, model and plans files: TOML that is parsed, never executed, and checked key by key."""

import difflib
import re
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args

import pydantic
from pydantic import AfterValidator, Field

from harpbayes.base import limits
from harpbayes.base.errors import DataWarning, InputError
from harpbayes.base.files import PathLike, read_bytes, read_text

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(pydantic.BaseModel)

FORMAT = 1
# What pydantic puts in a key's path to say which of several types it tried.
_NO_KEY = re.compile(r"\[key\]|str|constrained-\w+|(tuple|dict|literal|function-\w+)\[.*\]")


def _known_format(number: int) -> int:
    if number != FORMAT:
        raise ValueError(f"this release reads format {FORMAT}, not {number}. Upgrade harpbayes")
    return number


def _whole(value: Any) -> Any:
    """NumPy's integers are as good as Python's."""
    return value.__index__() if hasattr(value, "dtype") and value.dtype.kind == "i" else value


Number = Annotated[float, Field(strict=True)]
Whole = Annotated[int, Field(strict=True), pydantic.BeforeValidator(_whole)]
Share = Annotated[Number, Field(ge=0, le=1)]
Seals = Annotated[Number, Field(ge=0, le=limits.SEALS)]
Format = Annotated[Whole, AfterValidator(_known_format)]


def suggest(word: str, known: Iterable[str]) -> str:
    """The cure for a misspelt name."""
    names = list(known)
    same = [name for name in names if name.lower() == word.lower()]
    near = same or difflib.get_close_matches(word, names, n=1)
    return f"Did you mean '{near[0]}'?" if near else f"Use one of: {', '.join(names)}."


class Attached(str):
    """A settings file's name, with the text that it had when its stock was read."""

    text: str

    def __new__(cls, name: str, text: str = "") -> Self:
        attached = super().__new__(cls, name)
        attached.text = text
        return attached


class _Checked(ModelMetaclass):
    """A value made in Python is refused in the same words as one read from a file."""

    def __call__(cls: Any, *args: Any, **keys: Any) -> Any:
        leading = cls.model_config.get("json_schema_extra") or {}
        names = leading.get("positional", [])
        if len(args) > len(names):
            raise TypeError(f"{cls.__name__} takes {len(names)} positional arguments")
        return cls.parse(dict(zip(names, args, strict=False)) | keys, cls.__name__)


class Settings(pydantic.BaseModel, metaclass=_Checked):
    """An immutable set of keys in which a misspelt one is an error."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, keys: Mapping[str, Any], origin: str, text: str = "") -> Self:
        """Check keys, and make the value that they describe.

        Parameters
        ----------
        keys : dict
            As in the file.
        origin : str
            What a message calls their source.
        text : str, optional
            The file's text, so that a message can name the line.

        Returns
        -------
        Self
        """
        try:
            return cls.model_validate(keys)
        except pydantic.ValidationError as error:
            raise InputError(
                problem
                for found in error.errors()
                for problem in _explain(cls, found, origin, text)
            ) from None

    @classmethod
    def read(cls, path: Path | Attached) -> Self:
        """Read and check a TOML file.

        Parameters
        ----------
        path : pathlib.Path

        Returns
        -------
        Self
        """
        text = path.text if isinstance(path, Attached) else read_text(path)
        if not text.strip():
            raise InputError(f"{path}: the file is empty. Fill it in, or leave it out.")
        if (
            isinstance(path, Path)
            and not text.isascii()
            and text.encode("cp1252", "replace").split() == read_bytes(path).split()
        ):
            warning = (
                f"{path.name}: this is not UTF-8, and is read as Windows-1252. Check its text."
            )
            warnings.warn(warning, DataWarning, stacklevel=2)
        try:
            # Text that is copied from a web page has no-break spaces.
            keys = tomllib.loads(
                re.sub(r"(?m)^[^\"'#\n]*", lambda m: m[0].replace("\xa0", " "), text)
            )
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(
                f"{path}: {error}. Write it as TOML: text in straight quotes, and numbers with a "
                "decimal point and no spaces or commas. In a path, write / for a backslash."
            ) from None
        return cls.parse(keys, str(path), text)

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed.

        Parameters
        ----------
        **changes
            New values, by the names of the attributes.

        Returns
        -------
        Self
        """
        return self.parse(dict(self) | changes, type(self).__name__)

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set, as plain values.

        Returns
        -------
        dict
        """
        return self.model_dump(mode="json", exclude_none=True)


def changed_keys(settings: Settings) -> list[str]:
    """The keys whose values are not their defaults."""
    return [
        key
        for key, field in type(settings).model_fields.items()
        if getattr(settings, key)
        != field.get_default(call_default_factory=True, validated_data=dict(settings))
    ]


def find(name: PathLike, folder: Path, kind: str) -> Path | Attached:
    """The shipped file of this name, or else the file at this path."""
    if isinstance(name, Attached):
        return name
    shipped = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if isinstance(name, str) and name in shipped:
        return shipped[name]
    if not Path(name).is_file():
        raise InputError(f"{name}: no {kind} has this name or path. {suggest(str(name), shipped)}")
    return Path(name)


def _keys_at(kind: Any, place: tuple[Any, ...]) -> list[str]:
    """The keys allowed in the table at `place`."""
    if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
        if not place:
            return list(kind.model_fields)
        if place[0] in kind.model_fields:
            return _keys_at(kind.model_fields[place[0]].annotation, place[1:])
        return _keys_at(kind, place[1:])
    return [key for inner in get_args(kind) for key in _keys_at(inner, place)]


def _line(text: str, place: tuple[Any, ...]) -> int | None:
    """Follow a key's path down the file, as tomllib keeps no line numbers."""
    lines = [line.split("#")[0] for line in text.split("\n")]
    at, found = 0, None
    for key, following in zip(place, (*place[1:], None), strict=False):
        word = re.compile(rf"(^|[\[.{{,])\s*\"?{re.escape(str(key))}\"?\s*[=.\]]")
        hits = [i for i in range(at, len(lines)) if word.search(lines[i])]
        if isinstance(key, str) and hits:
            repeated = [i for i in hits if f"[[{key}]]" in lines[i]]
            numbered = isinstance(following, int) and following < len(repeated)
            at = repeated[following] if numbered and following is not None else hits[0]
            found = at + 1
    return found


def _explain(kind: type, error: Any, origin: str, text: str) -> list[str]:
    place = tuple(error["loc"])
    if error["type"] == "extra_forbidden":
        whats = [f"there is no such key. {suggest(str(place[-1]), _keys_at(kind, place[:-1]))}"]
    elif error["type"] == "missing":
        whats = ["this key is missing. Add it."]
    elif error["type"] == "value_error":
        whats = [line.rstrip(".") + "." for line in str(error["ctx"]["error"]).split("\n")]
    else:
        wanted = error["msg"].replace("Input should", "It should")
        whats = [f"{repr(error['input'])[:60]} will not do. {wanted}."]
    line = _line(text, place) if text else None
    where = origin + (f", line {line}" if line else "")
    key = ".".join(str(part) for part in place if not _NO_KEY.fullmatch(str(part)))
    return [f"{where}: {key + ': ' if key else ''}{what}" for what in whats]
