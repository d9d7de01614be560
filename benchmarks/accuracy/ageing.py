"""Score SOH on life tests under each view, and fit the health model to them.

python -m benchmarks.accuracy.ageing [SET ...]   the manual's table, and its plot for all sets
python -m benchmarks.accuracy.ageing fit         the parameters, on all sets and each left out

The first run puts every case through the pipeline, which takes about 15 minutes. Its evidence is
then kept in `.cache`, and a change of the health model is scored in under a minute.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from benchmarks.accuracy.ageing_fit import fit, left_out
from benchmarks.output import show
from fleetgauge.estimation.parameters import PARAMETERS
from testbed.ageing_cases import FLEETS, REAL_SETS, aim, cases, evidence, life_tests
from testbed.ageing_lives import LIVES
from testbed.ageing_views import DAY_S, EPOCH_S, Case

DRAWN = [
    Case(name, view)
    for name in ("lco-calce", "lco-nasa", "nca-30q", "nmc-sanyo")
    for view in ("top", "charges")
]
DRAWN += [Case(name, "middle", never_whole=True) for name in ("lco-nasa", "nca-30q")]
DRAWN += [Case(name, "used") for name in ("nmc-oxford-trading", "nmc-xjtu-charges", *FLEETS)]
DRAWN += [Case("cars-nmc", "used", 3)]

Scores = tuple[dict[str, float], dict[str, float]]
SHALLOW = ("top", "middle", "charges", "late")
PARTIAL = ("lco-rw26", "nmc-oxford-trading", "nmc-xjtu-charges")  # Even in the view `used`.
HEADLINES = {
    "SOH, never a whole cycle, no cell tested": lambda c: c.never_whole or c.name == PARTIAL[1],
    "SOH, whole cycles in the first days only, no cell tested": lambda c: (
        c.view in SHALLOW and not c.tested and not c.never_whole
    ),
    "the same, with half the cells tested": lambda c: c.view in SHALLOW and c.tested,
    "SOH, only charges that end with no taper": lambda c: (
        c.view == "no-taper" or c[:2] == (PARTIAL[2], "used")
    ),
    "SOH, a whole cycle in every 60": lambda c: c.view == "mixed",
    "SOH, whole cycles logged": lambda c: (
        c.view == "used" and c.name in REAL_SETS and c.name not in PARTIAL
    ),
    "SOH, two **simulated** years of everyday use, no cell tested": lambda c: (
        c.name in FLEETS and not c.tested
    ),
}


def scores(case: Case) -> Scores:
    """With the case's set left out of the fit, and as shipped."""
    return evidence(case).score(left_out(case.name)), evidence(case).score(PARAMETERS)


def print_tables(rows: dict[Case, Scores]) -> None:
    """Those of docs/accuracy.md, and that of the README."""
    heads = ["set", "view", "tested", "aim", "error", "bias", "within 2σ", "± 2σ", "CRPS"]
    real = {case: both for case, both in rows.items() if case.name in REAL_SETS}
    lines = [
        [*_line(case, own), f"{shipped['error']:.1f}"] for case, (own, shipped) in real.items()
    ]
    show("Real cells", [*heads, "error as shipped"], lines)
    show("Simulated", heads, [_line(case, rows[case][0]) for case in rows if case not in real])

    means = []
    for never_whole, words in ((False, 'are not "never whole"'), (True, "are")):
        chosen = [real[c] for c in real if c.never_whole == never_whole and c.view != "no-taper"]
        titles = f"the {len(chosen)} rows that {words}, left out", "the same, as shipped"
        for title, each in zip(titles, zip(*chosen, strict=True), strict=False):
            error, _, within, bar, crps = np.mean([list(own.values()) for own in each], axis=0)
            means.append([title, f"{error:.1f}", f"{within:.0f} %", f"{bar:.1f}", crps])
    show("Means", ["mean over rows, but for `no-taper`", "error", *heads[-3:]], means)

    headlines = []
    for title, is_kept in HEADLINES.items():
        if chosen := [list(rows[case][0].values()) for case in rows if is_kept(case)]:
            error, _, within, bar, _ = np.transpose(chosen)
            spans = (
                f"{error.min():.1f} to {error.max():.1f}",
                f"{within.min():.0f} to {within.max():.0f} %",
            )
            headlines.append(
                [title, spans[0], f"{error.mean():.1f}", spans[1], f"{np.median(bar):.0f}"]
            )
    show("Headlines", ["case", "error", "its mean", "truth within ± 2σ", "median ± 2σ"], headlines)


def _line(case: Case, own: dict[str, float]) -> list[str | float]:
    error, within = f"{own['error']:.1f}", f"{own['within']:.0f} %"
    return [
        f"`{case.name}`",
        f"`{case.view}`{', never whole' * case.never_whole}",
        f"{case.tested}",
        f"{aim(case):g}",
        error if own["error"] <= aim(case) else f"**{error}**",
        f"{own['bias']:+.1f}",
        within if own["within"] >= 85 else f"**{within}**",
        f"{own['bar']:.1f}",
        own["crps"],
    ]


def seasonal_swing(case: Case) -> float:
    """From peak to peak, of the yearly wave in the error beside a trend; the mean over cells."""
    own, swings = evidence(case), []
    columns = own.figures(PARAMETERS)
    errors = own.errors(columns["usable_capacity_ah"], columns["usable_capacity_std_ah"])
    for (error, _), truth in zip(errors, own.truths.values(), strict=True):
        years = (truth.time_s - EPOCH_S) / DAY_S / 365
        terms = np.c_[np.cos(2 * np.pi * years), np.sin(2 * np.pi * years), years, years**0]
        swings.append(2 * np.hypot(*np.linalg.lstsq(terms, error)[0][:2]))
    return float(np.mean(swings))


def energy_error(name: str) -> float:
    """RMS, in percent, of `usable_energy_wh` against each test's own discharge energy."""
    tests, own, errors = life_tests(name), evidence(Case(name, "used")), []
    energy_wh, rows = own.figures(PARAMETERS)["usable_energy_wh"], own.days.rows_of_cells()
    for cell, truth in own.truths.items():
        log = pl.read_parquet(tests.folder / f"{tests.cells[cell]}.parquet")
        step_h = (pl.col("time_s").diff() / 3600).clip(0, 0.02)
        log = log.with_columns(ah=-pl.col("current_a") * step_h).filter(
            pl.col("current_a") < -0.9 * tests.spec.rated_capacity_ah
        )
        cycles = log.group_by("cycle").agg(
            pl.max("time_s") + EPOCH_S, volts=pl.col("ah").dot("voltage_v") / pl.sum("ah")
        )
        volts = np.interp(truth.time_s, *cycles.drop_nans().sort("time_s")["time_s", "volts"])
        estimate_wh = np.interp(
            truth.time_s, (own.days.day[rows[cell]] + 0.5) * DAY_S, energy_wh[rows[cell]]
        )
        errors.append(100 * np.sqrt(np.mean((estimate_wh / (truth.capacity_ah * volts) - 1) ** 2)))
    return float(np.mean(errors))


def draw(file: str) -> None:
    figure = Figure(figsize=(14, 9), layout="constrained")
    for axes, case in zip(figure.subplots(4, 4).flat, DRAWN, strict=True):
        own = evidence(case)
        axes.set_title(f"{case}{' (simulated)' * (case.name in FLEETS)}", fontsize=10)
        columns, cells = own.figures(left_out(case.name)), list(own.truths)
        for colour, cell in zip(("C0", "C1"), cells[:: max(len(cells) - 1, 1)], strict=False):
            rows, truth = own.days.cell == cell, own.truths[cell]
            age = own.days.day[rows] + 0.5 - EPOCH_S / DAY_S
            share, std = (
                100 * columns[f"usable_capacity_{end}"][rows] / truth.first_ah
                for end in ("ah", "std_ah")
            )
            axes.fill_between(age, share - 2 * std, share + 2 * std, color=colour, alpha=0.2, lw=0)
            axes.plot(age, share, color=colour, lw=1)
            axes.plot(
                (truth.time_s - EPOCH_S) / DAY_S,
                100 * truth.capacity_ah / truth.first_ah,
                ".",
                color=colour,
                ms=2,
            )
    figure.supxlabel("day")
    figure.supylabel("usable capacity ± 2σ and its tests, % of the first")
    figure.savefig(file, dpi=75)


def main(words: list[str]) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    names = [word for word in words if word != "fit"] or [*REAL_SETS, *FLEETS, *LIVES]
    chosen = [case for name in names for case in cases(name)]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        if "fit" in words:
            list(pool.map(evidence, chosen))
            return fit(pool.map)
        print_tables(dict(zip(chosen, pool.map(scores, chosen), strict=True)))
    if not words:
        for name in ("lco-calce", "nca-30q"):
            print(f"Usable energy of {name}: {energy_error(name):.1f} % RMS")
        for name in FLEETS:
            print(f"Seasonal swing of {name}: {seasonal_swing(Case(name, 'used')):.2f}")
        draw("docs/images/accuracy-soh.png")


if __name__ == "__main__":
    main(sys.argv[1:])
