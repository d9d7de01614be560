"""Score SOH on life tests under each view, and fit the health model to them.

python -m benchmarks.ageing [SET ...]    the table of docs/accuracy.md, and its plot for all sets
python -m benchmarks.ageing fit          the parameters, on all sets and with each one left out

The first run puts every case through the pipeline, which takes about 20 minutes. Its evidence is
then kept in `.cache`, and a change of the health model is scored in under a minute.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from benchmarks.ageing_cases import FLEETS, REAL_SETS, aim, cases, evidence, life_tests
from benchmarks.ageing_fit import fit, left_out
from benchmarks.ageing_lives import LIVES
from benchmarks.ageing_views import DAY_S, EPOCH_S, Case
from fleetgauge.estimation.parameters import PARAMETERS

DRAWN = [
    Case(name, view)
    for name in ("lco-calce", "lco-nasa", "nca-30q", "nmc-sanyo")
    for view in ("top", "charges")
]
DRAWN += [Case(name, "middle", never_whole=True) for name in ("lco-nasa", "nca-30q")]
DRAWN += [Case(name, "used") for name in ("nmc-oxford-trading", "nmc-xjtu-charges", *FLEETS)]
DRAWN += [Case("cars-nmc", "used", 3)]


def scores(case: Case) -> tuple[dict[str, float], dict[str, float]]:
    """With the case's set left out of the fit, and as shipped."""
    return evidence(case).score(left_out(case.name)), evidence(case).score(PARAMETERS)


def print_table(rows: dict[Case, tuple[dict[str, float], dict[str, float]]]) -> None:
    heads = "set, view, tested, aim, error, bias, within 2σ, ± 2σ, CRPS, error as shipped"
    print(f"| {heads.replace(',', ' |')} |")
    print("|---" * 10 + "|")
    for case, (own, shipped) in rows.items():
        view = f"`{case.view}`{', never whole' * case.never_whole}"
        error = f"{own['error']:.1f}" if own["error"] <= aim(case) else f"**{own['error']:.1f}**"
        within = f"{own['within']:.0f} %" if own["within"] >= 85 else f"**{own['within']:.0f} %**"
        figures = f"{error} | {own['bias']:+.1f} | {within} | {own['bar']:.1f} | {own['crps']:.2f}"
        head = f"`{case.name}` | {view} | {case.tested} | {aim(case):g}"
        print(f"| {head} | {figures} | {shipped['error']:.1f} |")
    for title, kept in {
        "Real, whole cycles first": lambda c: (
            c.name in REAL_SETS and not c.never_whole and c.view != "no-taper"
        ),
        "Real, never whole": lambda c: c.never_whole,
    }.items():
        for label, at in (("left out", 0), ("as shipped", 1)):
            if chosen := [both[at] for case, both in rows.items() if kept(case)]:
                means = ", ".join(
                    f"{key} {np.mean([own[key] for own in chosen]):.2f}" for key in chosen[0]
                )
                print(f"\n{title}, {len(chosen)} rows, {label}: {means}")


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
        print_table(dict(zip(chosen, pool.map(scores, chosen), strict=True)))
    if not words:
        for name in ("lco-calce", "nca-30q"):
            print(f"Usable energy of {name}: {energy_error(name):.1f} % RMS")
        for name in FLEETS:
            print(f"Seasonal swing of {name}: {seasonal_swing(Case(name, 'used')):.2f}")
        draw("docs/images/accuracy-soh.png")


if __name__ == "__main__":
    main(sys.argv[1:])
