"""Finds installed fonts for the letters that a figure's own font lacks, such as Chinese."""

import contextlib
import functools
import warnings
from typing import TYPE_CHECKING, Any

from harpbayes.base.errors import DataWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@functools.cache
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


def _fallbacks(text: str) -> dict[str, str | None]:
    """For each letter that the usual font lacks, an installed font that has it."""
    if text.isascii():
        return {}
    from matplotlib import font_manager, rcParams

    usual = [
        font_manager.findfont(font_manager.FontProperties(family=[f]))
        for f in rcParams["font.family"]
    ]
    return {
        letter: _font_for(letter)
        for letter in text
        if letter.isprintable()
        and not any(font_manager.get_font(path).get_char_index(ord(letter)) for path in usual)
    }


def drawable(text: str) -> str:
    """The text, with its code in place of any letter that no installed font has."""
    lacking = "".join(letter for letter, font in _fallbacks(text).items() if font is None)
    if lacking:
        _warn(lacking)
    return text.translate({ord(letter): f"[U+{ord(letter):04X}]" for letter in lacking})


@functools.cache
def _warn(letters: str) -> None:
    message = (
        f"No installed font has the letters {letters}, so figures show their Unicode numbers. "
        "Install a font that has them, such as one of the Noto family, and draw the figures again."
    )
    warnings.warn(message, DataWarning, stacklevel=2)


def fill_in(figure: "Figure") -> None:
    """Give each of a figure's texts the fonts that its letters need."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        if fonts := _fallbacks(text.get_text()):
            families = [*text.get_fontfamily(), *filter(None, fonts.values())]
            text.set(text=drawable(text.get_text()), fontfamily=list(dict.fromkeys(families)))


def fill_in_when_drawn(figure: Any) -> None:
    """A figure's texts are not all known until it is drawn, which may be in a user's own code."""
    root = figure.get_figure(root=True)
    root.draw = functools.partial(_draw, root)


def _draw(figure: "Figure", renderer: Any) -> None:
    fill_in(figure)
    type(figure).draw(figure, renderer)
