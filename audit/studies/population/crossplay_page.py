"""The report of cross-play, with its heat map."""

from pathlib import Path

import numpy as np

from repgym.audit.evaluation.formatting import number
from repgym.audit.report.drawing import INK, Chart, canvas, finish, label_text
from repgym.audit.report.page import render
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.studies.population.result import Crossplay
from repgym.audit.studies.population.summary import crossplay_conclusion

MAX_LABELLED = 10


def publish(result: Crossplay, folder: RunFolder) -> None:
    result.report, chart = str(folder.report), _heat_map(result)
    template = Path(__file__).with_name("crossplay.html.jinja")
    page = render(template, result=result, chart=chart, conclusion=crossplay_conclusion(result))
    folder.publish(result, page, [chart])


def _heat_map(result: Crossplay) -> Chart:
    changes = np.array([[each.mean for each in row] for row in result.differences])
    # Differences within the tolerance stay pale.
    limit = max(np.abs(changes).max(), 4 * max(result.tolerance)) or 1
    count, names = len(changes), [*map(label_text, result.populations)]
    with canvas(min(8.0, 2.2 + 0.55 * count)) as figure:
        axes = figure.subplots()
        cells = axes.pcolormesh(changes, cmap="RdBu", vmin=-limit, vmax=limit, edgecolors="white")
        for (row, column), change in np.ndenumerate(changes) if count <= MAX_LABELLED else ():
            axes.text(
                column + 0.5,
                row + 0.5,
                number(result.returns[row][column].mean, digits=3),
                ha="center",
                va="center",
                color="white" if abs(change) > 0.6 * limit else INK,
                weight="bold" if row == column else "normal",
            )
        axes.set_xticks(np.arange(count) + 0.5, names, rotation=90 * (count > 5))
        axes.set_yticks(np.arange(count) + 0.5, names)
        axes.set(xlabel="Hosts", ylabel="Visitor", ylim=(count, 0))
        axes.grid(False)
        figure.colorbar(cells, label="Visitor's return less a native's")
        caption = (
            "Each number is what one seat of the row's population earns among the column's. Red is "
            "less than a native earns in that seat, and blue is more."
        )
        return finish(figure, "crossplay", caption)
