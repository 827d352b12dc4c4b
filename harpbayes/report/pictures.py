"""Figures as text that a page can hold."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from harpbayes.base import cores
from harpbayes.presentation import fonts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 110
_WINDOWLESS = ("agg", "inline", "module://matplotlib_inline.backend_inline")
# In inches: round the figure, and the room for a row of tick labels or for a line of words.
_EDGE, _TICKS, _WORDS = 0.12, 0.26, 0.24
_ROOM_FOR_LEVELS = 0.3


class Picture(NamedTuple):
    """A data address, or else why the figure could not be drawn."""

    source: str = ""
    error: str = ""


def _label_width(ax: Any) -> float:
    """Roughly the inches that the widest label of the vertical axis takes."""
    axis, (low, high) = ax.yaxis, sorted(ax.get_ylim())
    ticks = axis.get_majorticklocs()
    labels = zip(ticks, axis.get_major_formatter().format_ticks(ticks), strict=True)
    shown = [text for tick, text in labels if low <= tick <= high]
    # A logarithmic axis writes its labels as mathematics, which prints short.
    longest = max((5 if "mathdefault" in text else len(text) for text in shown), default=0)
    return 0.12 + 0.088 * longest


def _lay_out(figure: "Figure") -> None:
    """Set margins from the labels' lengths, at a tenth of the cost of measuring their ink."""
    grids = {ax.get_subplotspec().get_geometry()[:2] for ax in figure.axes if ax.get_subplotspec()}  # type: ignore[union-attr]
    turned = any(
        ax.xaxis.get_tick_params().get("rotation") or ax.xaxis.majorTicks[0].label1.get_rotation()
        for ax in figure.axes
    )
    plain = len(grids) == 1 and all(ax.get_subplotspec() for ax in figure.axes)
    if not plain or turned or figure.texts:
        engine = figure.get_layout_engine()
        if engine is not None:
            engine.execute(figure)
        figure.set_layout_engine("none")
        return
    ((rows, columns),) = grids
    width, height = figure.get_size_inches()
    left = max(_label_width(ax) + (_WORDS if ax.get_ylabel() else 0) for ax in figure.axes)
    below = _TICKS + (_WORDS if any(ax.get_xlabel() for ax in figure.axes) else 0)
    above = _WORDS if any(ax.get_title() for ax in figure.axes) else 0.05
    across = (width - _EDGE - _ROOM_FOR_LEVELS) / columns - left - _EDGE
    down = (height - _EDGE) / rows - below - above - _EDGE / 2
    figure.set_layout_engine("none")
    for ax in figure.axes:
        place: Any = ax.get_subplotspec()
        x = _EDGE + left + place.colspan.start * (across + left + _EDGE)
        y = _EDGE + below + (rows - place.rowspan.stop) * (down + below + above + _EDGE / 2)
        wide = len(place.colspan) * (across + left + _EDGE) - left - _EDGE
        tall = len(place.rowspan) * (down + below + above + _EDGE / 2) - below - above - _EDGE / 2
        ax.set_position((x / width, y / height, wide / width, tall / height))
        ax.xaxis.set_label_coords(0.5, -_TICKS / tall)
        ax.yaxis.set_label_coords(-_label_width(ax) / wide, 0.5)


def _picture(draw: Callable[[], Any]) -> Picture:
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    before = set(plt.get_fignums())
    try:
        figure = draw().get_figure(root=True)
        figure.set_dpi(_DPI)
        fonts.fill_in(figure)
        _lay_out(figure)
        canvas, png = FigureCanvasAgg(figure), io.BytesIO()
        canvas.draw()
        pixels: Any = canvas.buffer_rgba()
        image = Image.frombuffer("RGBA", canvas.get_width_height(), pixels)
        image.convert("RGB").save(png, "png", compress_level=2)
    except Exception as error:  # One figure must not cost the report.
        return Picture(error=f"{type(error).__name__}: {error}")
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    return Picture("data:image/png;base64," + base64.b64encode(png.getvalue()).decode())


def drawn(figures: Sequence[Callable[[], Any]]) -> list[Picture]:
    """Draw each figure, on all cores where that is safe."""
    import matplotlib.pyplot as plt

    calls = [partial(_picture, draw) for draw in figures]
    with plt.ioff(), plt.rc_context({"axes.titley": 1.0}):
        # A backend with windows does not survive a fork.
        windowless = plt.get_backend().lower() in _WINDOWLESS
        return cores.shared(calls) if windowless else [call() for call in calls]
