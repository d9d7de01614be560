"""How the papers' benchmarks give their results: Markdown tables and sheets of plots."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLUMNS, PANEL_INCHES, DPI = 3, (4.6, 2.9), 72
STYLE = {"lines.linewidth": 0.9, "axes.titlesize": 10, "legend.fontsize": 8, "axes.grid": True}


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Print a table. Numbers get two decimals."""
    lines = [[text if isinstance(text, str) else f"{text:.2f}" for text in row] for row in rows]
    print(f"## {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    print("".join(f"| {' | '.join(line)} |\n" for line in lines), flush=True)


class Sheet:
    """The plots of one paper."""

    def __init__(self, rows: int) -> None:
        size = (COLUMNS * PANEL_INCHES[0], rows * PANEL_INCHES[1])
        self.figure, self._rows = Figure(size, layout="constrained"), rows

    def panel(self, title: str, x: str, y: str) -> Axes:
        place = len(self.figure.axes) + 1
        return self.figure.add_subplot(self._rows, COLUMNS, place, title=title, xlabel=x, ylabel=y)


@contextmanager
def sheet(path: Path, rows: int) -> Iterator[Sheet]:
    """A sheet that is saved when the block ends."""
    with rc_context(STYLE | {"grid.alpha": 0.25}):
        yield (own := Sheet(rows))
        for axes in own.figure.axes:
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper right" if len(axes.lines) > 6 else "best")
        path.parent.mkdir(parents=True, exist_ok=True)
        own.figure.savefig(path, dpi=DPI)
    print(f"Wrote {path}\n")
