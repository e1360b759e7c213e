"""Many trials' figures as a table, a CSV file and a plot."""

import csv
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gnss_ins_ukf.evaluation import plots
from gnss_ins_ukf.evaluation.trials import Result
from gnss_ins_ukf.formats.output_file import atomic_output


@dataclass(frozen=True)
class Column:
    key: str
    title: str
    form: str = ".2f"
    over_seeds: Callable[[list[float]], Any] = np.mean


HORIZONTAL_RMS = Column("horizontal_rms", "Horizontal RMS (m)", ".3f")
RMS_3D = Column("rms_3d", "3D RMS (m)", ".3f")
OUTAGE_WORST = Column("outage_horizontal_max_mean", "Mean worst in outage (m)")
INSIDE_ELLIPSE = Column("inside_95_ellipse", "Inside 95 % ellipse", ".0%")
UPDATE_COST = Column("update_us", "CPU per update (µs)", ".0f", np.median)
STANDARD_COLUMNS = (
    HORIZONTAL_RMS,
    RMS_3D,
    Column("aligned_heading_rms", "Heading RMS once known (°)"),
    OUTAGE_WORST,
    Column("horizontal_sd_median", "Stated σ (m)"),
    INSIDE_ELLIPSE,
    UPDATE_COST,
)


class Comparison:
    def __init__(self, title: str, results: Sequence[Result], columns: Sequence[Column]) -> None:
        self._title, self._results = title, results
        self._columns = [c for c in columns if any(c.key in r.figures for r in results)]
        self._groups: dict[tuple[str, str], list[Result]] = {}
        for result in results:
            self._groups.setdefault((result.trial.case, result.trial.filter), []).append(result)

    def table(self) -> str:
        """Return a Markdown table of the figures over seeds, and the failures."""
        rows = [["Case", "Filter", "Runs", *(column.title for column in self._columns)]]
        for key, results in self._groups.items():
            good = sum(not result.failure for result in results)
            runs = str(good) if good == len(results) else f"{good} of {len(results)}"
            rows.append([*key, runs, *(self._cell(key, column) for column in self._columns)])
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        lines = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows]
        failures = [
            f"- Failed: {r.trial.case}, {r.trial.filter}, seed {r.trial.seed}: {r.failure}"
            for r in self._results
            if r.failure
        ]
        return "\n\n".join(filter(None, [self._title, "\n".join(lines), "\n".join(failures)]))

    def save(self, folder: Path, name: str) -> None:
        """Write NAME.md, NAME.csv with a row for each run, and NAME.png."""
        with atomic_output(folder / f"{name}.md") as file:
            file.write(self.table() + "\n")
        keys = list(dict.fromkeys(key for result in self._results for key in result.figures))
        with atomic_output(folder / f"{name}.csv") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["case", "filter", "seed", *keys, "failure"])
            for r in self._results:
                values = [f"{r.figures[key]:.6g}" if key in r.figures else "" for key in keys]
                writer.writerow([r.trial.case, r.trial.filter, r.trial.seed, *values, r.failure])
        if self._columns:
            plots.save_png(self._figure(), folder / f"{name}.png")

    def _values(self, key: tuple[str, str], column: Column) -> list[float]:
        return [r.figures[column.key] for r in self._groups[key] if column.key in r.figures]

    def _cell(self, key: tuple[str, str], column: Column) -> str:
        if not (values := self._values(key, column)):
            return "–"
        value = float(column.over_seeds(values))
        return "never" if math.isinf(value) else format(value, column.form)

    def _figure(self) -> plots.Figure:
        """Draw a panel for each column, with a bar for each row of the table and a dot a seed."""
        keys, count = list(self._groups), len(self._columns)
        cases = list(dict.fromkeys(case for case, _ in keys))
        places = [row + 0.7 * cases.index(case) for row, (case, _) in enumerate(keys)]
        figure = plots.new_figure(3 + 2.1 * count, 1.4 + 0.26 * (places[-1] + 1))
        panels = figure.subplots(1, count, sharey=True, squeeze=False)[0]
        for axes, column in zip(panels, self._columns, strict=True):
            for key, place in zip(keys, places, strict=True):
                values = np.array(self._values(key, column))
                if len(values) and np.isfinite(summary := column.over_seeds(values.tolist())):
                    colour = plots.COLOURS[cases.index(key[0]) % len(plots.COLOURS)]
                    axes.barh(place, summary, color=colour, alpha=0.75)
                else:
                    axes.text(0, place, f" {self._cell(key, column)}", va="center")
                if len(values) > 1:
                    axes.plot(values, np.full(len(values), place), ".", color="#222222", ms=3)
            plots.style(axes, "")
            axes.set_xlabel(column.title, fontsize=9)
            axes.set_xlim(left=0)
            if column.form.endswith("%"):
                axes.xaxis.set_major_formatter("{x:.0%}")
        panels[0].set_yticks(places)
        panels[0].set_yticklabels([f"{case:.36}: {name}" for case, name in keys], fontsize=9)
        panels[0].invert_yaxis()
        figure.suptitle(self._title.splitlines()[0].replace("$", r"\$"))
        return figure
