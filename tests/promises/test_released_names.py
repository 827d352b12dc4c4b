"""A program written for any release keeps working. The lists in tests/released may only grow."""

import inspect
import re

import pytest
import surface
from conftest import ROOT

LISTS = sorted((ROOT / "tests" / "released").glob("surface-*.txt"))


def by_position(words):
    return [word.rstrip("=") for word in words[: [*words, "*"].index("*")]]


def broken_call(was, now):
    names = {word.rstrip("=") for word in now}
    lost = [word for word in was if word.rstrip("=") not in {*names, "*"}]
    required = [word for word in now if word.isidentifier() and word not in was]
    moved = by_position(now)[: len(by_position(was))] != by_position(was)
    return (
        f"lost {lost}, newly required {required}, moved {moved}"
        if lost or required or moved
        else ""
    )


def broken(line, commands):
    """What has become of one released line, or nothing if it still holds."""
    if line.startswith("harpbayes"):
        name, words = line.split(":")
        was, now = words.split(), commands.get(name)
        ordered = [word for word in was if word.isupper()]
        kept = now is not None and set(was) <= set(now) and now[: len(ordered)] == ordered
        return "" if kept else f"is now {now}"
    path, words = re.fullmatch(r"([\w.]+)(?:\((.*)\))?", line).groups()
    try:
        value = surface.follow(path)
    except (AssertionError, AttributeError, KeyError):
        return "is gone"
    if words is None:
        return "is now a method" if inspect.isfunction(value) else ""
    if not callable(value):
        return "cannot be called"
    return broken_call(words.replace(",", " ").split(), surface.arguments(value))


@pytest.mark.parametrize("path", LISTS, ids=lambda path: path.stem)
def test_every_released_name_argument_and_flag_is_still_there(path):
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    commands = surface.commands()
    assert len(lines) > 400
    assert [f"{line[:60]} {why}" for line in lines if (why := broken(line, commands))] == []


@pytest.mark.parametrize(
    "line",
    [
        "load_herd(path)",
        "Fit.project.chart()",
        "Fit.population",
        "load_fit(file)",
        "load_fit()",
        "fit(model=, stock=)",
        "harpbayes assess: STOCK --quota",
        "harpbayes triggers: STOCK FIT",
        "harpbayes cull:",
    ],
)
def test_a_break_would_be_seen(line):
    assert broken(line, surface.commands())
