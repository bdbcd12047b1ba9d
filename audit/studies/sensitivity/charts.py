"""The chart of a study of sensitivity: the gain against each parameter."""

import math

import numpy as np
from matplotlib.axes import Axes

from repgym.audit.report.drawing import FAINT, INK, Chart, canvas, finish, key_label, label_text
from repgym.audit.studies.sensitivity.result import AuditedSample, Sensitivity
from repgym.audit.studies.sweep.charts import FILLS
from repgym.audit.studies.variations import is_number

MARKERS = {"broken": "X", "holds": "o", "no-exploit-found": "s", "inconclusive": "D"}
COLUMNS, MAX_PANELS = 3, 12
# Gains that span more than this factor get an axis that is logarithmic away from 0.
WIDE = 30


def sensitivity_charts(result: Sensitivity) -> list[Chart]:
    audited, keys = [s for s in result.samples if s.verdict], [*result.importance][:MAX_PANELS]
    if not audited:
        return []
    columns = min(COLUMNS, len(keys))
    rows = math.ceil(len(keys) / columns)
    with canvas(0.5 + 2.3 * rows) as figure:
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, key in zip(panels.flat, keys, strict=False):
            _draw(axes, key, audited)
            axes.set_title(f"Importance {result.importance[key]:.2f}", fontsize="medium")
        for axes in panels.flat[len(keys) :]:
            axes.set_visible(False)
        sizes = np.abs([each.gain.mean for each in audited if each.gain and each.gain.mean])
        if len(sizes) and sizes.max() > WIDE * (usual := float(np.median(sizes))):
            panels[0, 0].set_yscale("symlog", linthresh=10 ** math.ceil(math.log10(usual)))
        figure.supylabel("Gain of the best attack", fontsize="medium")
        handles = panels[0, 0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=len(MARKERS))
        caption = (
            "Each point is one sample's audit, and is in every panel. The parameter that moves the "
            "gain most comes first."
        )
        return [finish(figure, "gains", caption)]


def _draw(axes: Axes, key: str, audited: list[AuditedSample]) -> None:
    values = [each.parameters[key] for each in audited]
    if not all(map(is_number, values)):
        names = sorted({*map(repr, values)})
        labels = {repr(each): label_text(each) for each in values}
        axes.set_xticks(range(len(names)), [labels[each] for each in names], fontsize="small")
        axes.tick_params(axis="x", labelrotation=20 * (sum(map(len, labels.values())) > 24))
        # Spread a little, so that equal samples do not hide each other.
        values = [
            names.index(repr(v)) + 0.4 * (at / len(values) - 0.5) for at, v in enumerate(values)
        ]
    axes.axhline(0, color=FAINT, linewidth=0.8)
    for verdict, marker in MARKERS.items():
        pairs = zip(values, audited, strict=True)
        if points := [(x, s.gain.mean) for x, s in pairs if s.gain and s.verdict == verdict]:
            axes.plot(
                *np.transpose(points), marker, mfc=FILLS[verdict], mec=INK, mew=0.5, label=verdict
            )
    axes.set_xlabel(key_label(key, longest=34))
