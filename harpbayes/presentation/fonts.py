"""Finds installed fonts for the letters that a figure's own font lacks, such as Chinese."""

import contextlib
import functools
import warnings
from typing import TYPE_CHECKING, Any

from harpbayes.base.errors import DataWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For each letter met so far that the usual font lacks, the family of a font that has it, if any.
_fallbacks: dict[str, str | None] = {}


def _font_for(letter: str) -> str | None:
    """The family of an installed font that has a letter, a plain one if there is a choice."""
    from matplotlib import font_manager

    # Matplotlib's own list of fonts lacks any that were installed after it was first run.
    paths = sorted(font_manager.findSystemFonts(), key=lambda p: ("Sans" not in p, "Bold" in p, p))
    for path in paths:
        with contextlib.suppress(OSError, RuntimeError, NotImplementedError):
            font = font_manager.get_font(path)
            # The last-resort font has every letter, as a box.
            if font.get_char_index(ord(letter)) and "LastResort" not in font.postscript_name:
                font_manager.fontManager.addfont(path)
                return font.family_name
    return None


def drawable(text: str) -> str:
    """Find fonts for a text's letters. Any letter that no font has is replaced by its number."""
    if text.isascii():
        return text
    from matplotlib import font_manager, rcParams

    families = (font_manager.FontProperties(family=[each]) for each in rcParams["font.family"])
    usual = [font_manager.get_font(font_manager.findfont(each)) for each in families]
    new = {
        letter: _font_for(letter)
        for letter in dict.fromkeys(filter(str.isprintable, text))
        if letter not in _fallbacks and not any(font.get_char_index(ord(letter)) for font in usual)
    }
    _fallbacks.update(new)
    if lacking := "".join(letter for letter, family in new.items() if family is None):
        message = (
            f"No installed font has the letters {lacking}, so figures show their Unicode numbers. "
            "Install a font that has them, such as one of the Noto family, and run this again."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    numbered = [ord(letter) for letter, family in _fallbacks.items() if family is None]
    return text.translate({number: f"[U+{number:04X}]" for number in numbered})


def fill_in(figure: "Figure") -> None:
    """Let a figure's texts fall back on the fonts that their letters need."""
    from matplotlib.text import Text

    # Only the usual places for a name, as searching every tick would slow every figure.
    for ax in figure.axes:
        legend = ax.get_legend()
        for text in ax.title, ax.xaxis.label, ax.yaxis.label, *(legend.texts if legend else ()):
            text.set_text(drawable(text.get_text()))
    if families := [family for family in _fallbacks.values() if family]:
        for text in figure.findobj(Text):
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))


def fill_in_when_drawn(figure: Any) -> None:
    """A figure's texts are not all known until it is drawn, which may be in a user's own code."""
    root = figure.get_figure(root=True)
    root.draw = functools.partial(_draw, root)


def _draw(figure: "Figure", renderer: Any) -> None:
    fill_in(figure)
    type(figure).draw(figure, renderer)
