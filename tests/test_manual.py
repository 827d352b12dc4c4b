"""The tutorial works as it is written."""

import json
import re
import shlex

from conftest import ROOT

TUTORIAL = (ROOT / "docs" / "first-assessment.md").read_text(encoding="utf-8")


def test_the_first_assessment_gives_what_the_manual_says(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"(?m)^    harpbayes (.+)", TUTORIAL):
        assert run(*shlex.split(command))[0] == 0, command
    first, older = (
        json.loads((tmp_path / folder / "summary.json").read_text())
        for folder in ("out", "out/older")
    )
    assert f"a TAC of about {round(first['advice']['tac'], -5):,.0f} a year" in TUTORIAL
    assert f"about {first['population']['1990']['mean'] / 1e6:.1f} million" in TUTORIAL
    assert older["advice"]["tac"] < first["advice"]["tac"]
    exec(re.search(r"```python\n(.+?)```", TUTORIAL, re.DOTALL)[1], {})
    assert (tmp_path / "report.html").is_file()


def test_the_examples_of_extending_a_model_build():
    page, scope = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8"), {}
    own, added = re.findall(r"```python\n(.+?)```", page, re.DOTALL)
    exec(own, scope)
    built = scope["hb"].build_model(scope["stock"], scope["model"])
    assert {"arriving", "ashore", "moult"} <= set(built.named_vars)
    exec(added, scope)
    variables = page[page.index("| Variable |") :]
    for names, dims in re.findall(r"(?m)^\| (`.+?`) \| (.+?) \|", variables):
        for name in re.findall(r"\w+", names):
            assert ", ".join(scope["extended"].named_vars_to_dims[name]) == dims
