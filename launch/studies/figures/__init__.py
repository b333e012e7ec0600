"""A study's figures, for print: each is drawn at the size that it is to have on a page."""

import warnings
from pathlib import Path

import matplotlib

from launch.studies.compare import Study
from launch.studies.figures.costs import draw_costs
from launch.studies.figures.courses import draw_courses
from launch.studies.figures.page import LOOK

DOTS_PER_INCH = 200


def save_figures(study: Study, out: Path, means: bool) -> list[str]:
    """Returns their names."""
    with matplotlib.rc_context(LOOK), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore")  # of glyphs that the font lacks
        drawn = {"compare": draw_courses(study, means), "summary": draw_costs(study)}
        figures = {name: figure for name, figure in drawn.items() if figure}
        for name, figure in figures.items():
            for kind in ("png", "svg", "pdf"):
                figure.savefig(out / f"{name}.{kind}", dpi=DOTS_PER_INCH)
                figure.set_layout_engine("none")  # once is enough, and it is slow
    return list(figures)
