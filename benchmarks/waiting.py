"""What a reader waits for: the import, a demo's redraw, and a report on a log."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import row, timed
from benchmarks.processes import peak_megabytes
from qlib.publishing.sources import book_sources
from qlib.teaching.catalogue import DemoSource, find_demos


def start_up() -> None:
    (start,) = timed(lambda: subprocess.run([sys.executable, "-c", "import qlib"], check=True))
    row("`import qlib`, with Python's own start", start.seconds, "s", most=0.5)


def redraws() -> None:
    sources = find_demos(book_sources() / "notebooks")
    medians = np.min([[_median_redraw(source) for source in sources] for _ in range(3)], axis=0)
    row(
        f"A redraw, for the median of {len(medians)} demos",
        float(np.median(medians)),
        "s",
        most=0.15,
    )
    row("for the slowest demo", float(max(medians)), "s")


def _median_redraw(source: DemoSource) -> float:
    """Open a fresh demo, and move each control from there to every other setting."""
    names: dict[str, Any] = {}
    exec(source.code(), names)
    demo = names[source.function]
    start = tuple(control.start for control in demo.controls.values())
    demo.frame(start)
    moves = [
        partial(demo.frame, (*start[:place], step, *start[place + 1 :]))
        for place, control in enumerate(demo.controls.values())
        for step in range(len(control.values))
        if step != control.start
    ]
    return float(np.median([move.seconds for move in timed(*moves, rounds=1)]))


def reports() -> None:
    """Time the whole command, from Python's start to the written page."""
    with tempfile.TemporaryDirectory() as folder:
        small = _write_log(Path(folder, "small.csv"), rows=300, days=1)
        large = _write_log(Path(folder, "large.csv"), rows=10**6, days=60)
        for name, path, most in [("300", small, 4), ("a million", large, 15)]:
            arguments = ["report", str(path), "--force", "-o", "r.html"]
            command = [sys.executable, "-m", "qlib", *arguments]
            run = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
            row(f"A report on {name} rows", timed(run, rounds=2)[0].seconds, "s", most=most)
        peak = peak_megabytes(f"from qlib.cli import main\nmain({arguments!r})", folder)
    row("its peak memory", peak, "MB", most=999)


def _write_log(path: Path, rows: int, days: int) -> Path:
    rng = np.random.default_rng(1)
    seconds = 86_400 * rng.integers(days, size=rows) + 3600 * rng.triangular(8, 11, 18, rows)
    times = pd.Timestamp("2025-03-01") + pd.to_timedelta(np.sort(seconds).round(), unit="s")
    services = rng.gamma(2, 40, rows).round(1)
    frame = pd.DataFrame({"id": range(rows), "arrival": times, "service_s": services})
    frame.to_csv(path, index=False)
    return path
