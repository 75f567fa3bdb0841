"""What the plots share: their style, their axes, and how they become files."""

import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

COLOURS = ("#1f5f99", "#d9772b", "#00866b", "#b5508c", "#56a8d9", "#6b6b6b", "#a38b00", "#6a4c93")
UPPER, LOWER, PERIODIC = COLOURS[:3]
INK = "#24303c"
_STYLE: dict[str, Any] = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#7a8591",
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.markersize": 4,
    "lines.linewidth": 1.4,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
    # Names stay text, dollar signs and all. A browser has the letters that matplotlib's font lacks.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "parrve",
    "pdf.fonttype": 42,
}

log = logging.getLogger("parrve")


@contextmanager
def chart_style() -> Iterator[None]:
    """Draw and render inside this. The user's matplotlibrc has no say."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def panels(count: int, height: float = 3.2, across: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, or half of that for one panel."""
    columns = min(count, across)
    rows = -(-count // columns)
    figure = Figure(figsize=(10 if count > 1 else 6, rows * height), layout="constrained")
    added = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axes in added:
        axes.grid(True)
    return figure, added


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """Labels are set afterwards: matplotlib would drop one that begins with an underscore."""
    if handles:
        made = axes.legend(handles, ["-"] * len(handles), **options)
        for text, label in zip(made.get_texts(), labels, strict=True):
            text.set_text(label)


def logarithmic(axes: Axes, which: str) -> None:
    """Log scales with plain numbers. Call it after plotting, since the ticks depend on the range."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axes.autoscale_view()
        axis: Axis = getattr(axes, f"{name}axis")
        low, high = axis.get_view_interval()
        steps = (1.0,) if high > 300 * low else (1.0, 2.0, 5.0) if high > 8 * low else (1, 1.5, 2, 3, 4, 6, 8)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def render(figure: Figure, form: str) -> bytes:
    """As pdf, svg or png. The same results give the same bytes."""
    stream, undated = io.BytesIO(), {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}[form]
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        figure.savefig(stream, format=form, dpi=150, metadata=undated)
    others = [warning for warning in caught if "Glyph" not in str(warning.message)]
    for warning in others:
        warnings.warn(warning.message, stacklevel=1)
    if form != "svg" and len(others) < len(caught):
        log.warning(
            f"matplotlib's font lacks letters of a name, which a {form} shows as boxes. An svg has them."
        )
    return stream.getvalue()


def line_style(number: int) -> dict[str, Any]:
    """Markers tell lines apart in grey, and once the colours repeat."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": "osD^v"[number % 5]}
