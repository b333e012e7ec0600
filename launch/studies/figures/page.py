"""What a study's figures share: their size, their curves' styles, and the words round their panels."""

import itertools
import math
import textwrap
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from launch.studies.compare import Study
from launch.studies.figures.words import legend_entry

LOOK = {"font.size": 8, "axes.titlesize": 8, "svg.fonttype": "none", "pdf.fonttype": 42}
# In inches: a paper's column, its page, and a panel where there are more than fit the page.
COLUMN = 3.5
PAGE = 7.2
PANEL_WIDTH = 2.3
PANEL_HEIGHT = 2.1
SMALL_PRINT = 7  # in points
LINE = 0.135  # of that print, in inches
CHARACTER = 0.054  # its mean width, in inches

# The colours of Okabe and Ito, less their yellow, and three of Paul Tol's. In grey, markers and dashes differ.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#777777", "#332288")
MARKERS = "os^Dv<>PXph*d"
DASHES = ("-", "--", "-.", ":")


def styles_of(study: Study) -> list[dict[str, Any]]:
    """For each curve. The cycles' lengths differ, so a style repeats only after 260 curves."""
    each = zip(study.curves, itertools.cycle(COLOURS), itertools.cycle(MARKERS), itertools.cycle(DASHES))
    return [
        {"color": colour, "marker": marker, "ls": dashes, "lw": 1.1, "ms": 4, "mfc": "white" if k % 2 else colour}
        for k, (_, colour, marker, dashes) in enumerate(each)
    ]


class Page:
    def __init__(self, study: Study, count: int, columns: int, title: str, caption: str) -> None:
        rows = math.ceil(count / columns)
        width = COLUMN if columns == 1 else max(PAGE, PANEL_WIDTH * columns)
        room = int(width / CHARACTER)
        entries = [textwrap.fill(legend_entry(study, curve), room - 12) for curve in study.curves]
        across = max(1, min(len(entries), room // (10 + max(len(line) for e in entries for line in e.split("\n")))))
        title = textwrap.fill(title, int(0.8 * room))
        caption = textwrap.fill(caption, room - 2)
        heights = [
            PANEL_HEIGHT * rows + 1.3 * LINE * (title.count("\n") + 2),
            LINE * 1.1 * math.ceil(sum(entry.count("\n") + 1 for entry in entries) / across) + 0.1,
            LINE * 0.9 * (caption.count("\n") + 1) + 0.05,
        ]
        self.figure = figure = Figure(figsize=(width, sum(heights)), layout="constrained")
        strips = figure.add_gridspec(3, height_ratios=heights, hspace=0)
        above, key, below = (figure.add_subfigure(strips[k]) for k in range(3))
        above.suptitle(title, fontsize=9, parse_math=False)
        self._all = above.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
        self.panels = self._all[:count]
        self._columns = columns
        for axes in self._all[count:]:
            axes.set_visible(False)
        handles = [Line2D([], [], **style) for style in styles_of(study)]
        legend = key.legend(
            handles,
            entries,
            loc="center",
            ncols=across,
            frameon=False,
            fontsize=SMALL_PRINT,
            handlelength=3,
            labelspacing=0.4,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        below.text(0.02, 0.98, caption, va="top", fontsize=SMALL_PRINT, parse_math=False)

    def label(self, titles: list[str], x: str, y: str) -> None:
        for axes, title in zip(self.panels, titles, strict=True):
            axes.set_title(textwrap.fill(title, 36), parse_math=False, pad=9)
            axes.grid(alpha=0.25, lw=0.5)
            axes.tick_params(labelbottom=True)
        for axes in self.panels[:: self._columns]:
            axes.set_ylabel(y)
        for axes in self.panels[-self._columns :]:
            axes.set_xlabel(x, parse_math=False)


def columns_for(count: int, last_values: int) -> int:
    """A column for each value of the last varied setting, if those are few."""
    return last_values if last_values <= 5 else math.ceil(math.sqrt(count))
