"""Names in a script that the usual font lacks."""

import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import harpbayes as hb
from harpbayes.presentation import fonts, plotting


@pytest.fixture(autouse=True)
def one_installed_font(tmp_path, monkeypatch):
    """It has only the letter 海, as a solid triangle."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((500, 900)), pen.lineTo((1000, 0)), pen.closePath()
    builder, glyph = FontBuilder(1000), pen.glyph()
    builder.setupGlyphOrder([".notdef", "sea"])
    builder.setupCharacterMap({ord("海"): "sea"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "sea": glyph})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "sea": (1000, 0)})
    builder.setupHorizontalHeader(ascent=900, descent=-100)
    builder.setupNameTable({"familyName": "Sea", "styleName": "Regular", "psName": "Sea"})
    builder.setupOS2(), builder.setupPost()
    builder.save(tmp_path / "sea.ttf")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "sea.ttf")])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    monkeypatch.setattr(fonts, "_fallbacks", {})
    yield
    font_manager.fontManager._findfont_cached.cache_clear()


@pytest.mark.parametrize("given", [False, True])
def test_a_letter_is_drawn_in_an_installed_font_that_has_it(given):
    ax = plotting.axes(Figure().add_subplot() if given else None)
    name = plotting.label("海 é")
    ax.plot([0, 1], label=name)
    ax.set(title=name, xticks=[0], xticklabels=[name])
    ax.barh([name], [1])
    plotting.legend(ax)
    # Matplotlib warns of each letter that it draws as a box.
    with warnings.catch_warnings(action="error"):
        ax.figure.savefig(io.BytesIO())
    assert ax.get_title() == "海 é"
    assert ax.title.get_fontfamily()[-1] == "Sea"


def test_a_letter_that_no_font_has_is_named_and_not_a_box():
    with pytest.warns(hb.DataWarning, match="No installed font has the letters 豹"):
        assert plotting.label("海豹") == "海[U+8C79]"


def test_a_parameters_name_on_an_axis_is_covered_too():
    ax = plotting.axes(None)
    ax.set(xlabel="海_pups")
    with warnings.catch_warnings(action="error"):
        ax.figure.savefig(io.BytesIO())
    assert ax.xaxis.label.get_fontfamily()[-1] == "Sea"
