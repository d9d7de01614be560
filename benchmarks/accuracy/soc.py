"""Score the default method on real cells, and draw its estimates against the truth.

python -m benchmarks.accuracy.soc [FOLDER FOR THE PLOTS]
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fleetgauge import estimate_cell, learn_type
from fleetgauge.estimation.smoother.bench import Bench
from fleetgauge.estimation.smoother.state import SIZE
from testbed import soc_cases as cases
from testbed.ageing_sets import b0005, cs2_35
from testbed.datasets import E2_SPEC, PF_SPEC, data_folder, e2
from testbed.soc_cases import Trace, coverage, mean_points, sliced, soc_case

Rows = dict[str, list[Trace]]


def soc_rows(data: Path) -> Rows:
    """Print each SOC case, with the defaults and with the capacity held. Returns the former."""
    mixed, others = cases.pf_split(data, [25])
    all_mixed, all_others = cases.pf_split(data, cases.PF_TEMPERATURES_C)
    cold, warm, lfp = e2(data, 5), e2(data, 25), cases.a123(data, 25)
    pf25 = {
        "18650PF 25 °C": others,
        "18650PF 25 °C, 85 to 45 %": [sliced(test, 0.85, 0.45) for test in others],
        "18650PF 25 °C, ±110 mA, ±4 mV": cases.with_offsets(others),
    }
    groups = [
        (PF_SPEC, mixed, pf25),
        (
            PF_SPEC,
            all_mixed,
            {
                "18650PF, five temperatures": all_others,
                "18650PF, five temperatures, from 85 %": [
                    sliced(test, 0.85) for test in all_others
                ],
            },
        ),
        (E2_SPEC, [warm], {"E2, learnt at 25 °C, run at 5 °C": [cold]}),
        (E2_SPEC, [cold], {"E2, learnt at 5 °C, run at 25 °C": [warm]}),
        (
            cases.A123_SPEC,
            [cases.a123(data, 15), cases.a123(data, 35)],
            {"A123 LFP, whole": [lfp], "A123 LFP, from 70 %": [sliced(lfp, 0.7)]},
        ),
    ]
    print("| SOC case | error | worst run | within 2σ | worst capacity error | held |")
    print("|---|---|---|---|---|---|")
    rows, curves = {}, []
    for spec, learnt, group in groups:
        scored = [test for tests in group.values() for test in tests]
        held, _ = soc_case(spec, learnt, scored, track=False)
        tracked, curve = soc_case(spec, learnt, scored, track=True)
        curves.append(curve)
        for name, tests in group.items():
            own, held = held[: len(tests)], held[len(tests) :]
            rows[name], tracked = tracked[: len(tests)], tracked[len(tests) :]
            capacity = max(
                abs(trace.capacity_ah / spec.rated_capacity_ah - 1) for trace in rows[name]
            )
            print(
                f"| {name} | {mean_points(rows[name]):.2f} "
                f"| {max(trace.rms_points for trace in rows[name]):.2f} "
                f"| {coverage(rows[name]):.0%} | {capacity:.1%} | {mean_points(own):.2f} |"
            )
    errors = [cases.ocv_error_mv(data, curve) for curve in curves[:2]]
    print(f"\nOCV error: {errors[0]:.1f} mV from 25 °C, {errors[1]:.1f} mV from five temperatures")
    return rows


def fade_traces(data: Path) -> Iterator[tuple[str, Trace]]:
    for life in (b0005(data), cs2_35(data)):
        until_s = cases.after_fifth_cycle_s(life)
        yield f"{life.name}, whole cycles", cases.fade_case(life, until_s, True)
        partial = cases.first_part_of_discharges(life, 0.6)
        yield f"{life.name}, first 60 % of discharges", cases.fade_case(life, until_s, partial)


def print_fade(data: Path) -> None:
    print("\n| fade case | error | within 2σ |\n|---|---|---|")
    for name, trace in fade_traces(data):
        print(f"| {name} | {trace.rms_points:.2f} | {coverage([trace]):.0%} |")


def print_other_cases(data: Path) -> None:
    """Sparse readings, and a temperature far from the learnt ones."""
    mixed, others = cases.pf_split(data, [25])
    splits = {
        f"18650PF 25 °C, read every {step_s} s": [
            [test.every(step_s) for test in tests] for tests in (mixed, others)
        ]
        for step_s in (10, 30)
    }
    splits["18650PF learnt at 25 °C, run at -10 °C"] = [mixed, cases.pf_split(data, [-10])[1]]
    print("\n| other case | error | within 2σ | held | within 2σ |\n|---|---|---|---|---|")
    for name, (learnt, scored) in splits.items():
        both = [soc_case(PF_SPEC, learnt, scored, track=track)[0] for track in (True, False)]
        figures = [f"{mean_points(traces):.2f} | {coverage(traces):.0%}" for traces in both]
        print(f"| {name} | {' | '.join(figures)} |")


def print_vehicles(data: Path) -> None:
    print("\n| vehicle | bms_soc | capacity ± 2σ | largest daily change | range |")
    print("|---|---|---|---|---|")
    for with_bms in (True, False):
        for (name,), days in cases.vehicle_health(data, with_bms=with_bms).group_by(
            "cell_id", maintain_order=True
        ):
            later = np.log(days["capacity_ah"][7:].to_numpy())
            last = f"{days['capacity_ah'][-1]:.0f} ± {2 * days['capacity_std_ah'][-1]:.0f} Ah"
            steadiness = f"{np.abs(np.diff(later)).max():.2%} | {np.ptp(later):.1%}"
            print(f"| {name} | {'yes' if with_bms else 'no'} | {last} | {steadiness} |")


def print_power(data: Path) -> None:
    print("\n| 10 s power at half charge | pulse test | model, as warm | `power_w` ± 2σ |")
    print("|---|---|---|---|")
    for temperature_c in (25, 0):
        mixed, others = cases.pf_split(data, [temperature_c])
        model = learn_type([test.log for test in mixed], PF_SPEC, starts_full=True)
        day = estimate_cell(others[0].log, PF_SPEC, model).health[-1]
        tested_w, pulse_c = cases.pulse_power_w(data, temperature_c)
        as_cold = Bench(model.cell, PF_SPEC).pulse(np.zeros(SIZE), temperature_c=pulse_c)
        print(
            f"| {temperature_c} °C | {tested_w:.1f} W at {pulse_c:.1f} °C "
            f"| {as_cold.power_w:.1f} W "
            f"| {day.power_w:.1f} ± {2 * day.power_std_w:.1f} W "
            f"at {model.cell.reference_c} °C |"
        )


def draw(rows: Rows, path: Path) -> None:
    figure = Figure(figsize=(13, 8), layout="constrained")
    for axes, (name, traces) in zip(figure.subplots(3, 3).flat, rows.items(), strict=True):
        axes.set_title(name, fontsize=10)
        axes.axhline(0, color="k", lw=0.5)
        for trace in traces:
            x, y, half = 100 * trace.x, 100 * (trace.estimate - trace.truth), 200 * trace.std
            axes.fill_between(x, y - half, y + half, color="C0", alpha=0.25 / len(traces), lw=0)
            axes.plot(x, y, color="C0", lw=1)
    figure.supxlabel("true SOC, %")
    figure.supylabel("SOC error ± 2σ, points")
    figure.savefig(path, dpi=80)


def main() -> None:
    data, folder = data_folder(), Path(sys.argv[1] if len(sys.argv) > 1 else "docs/images")
    folder.mkdir(parents=True, exist_ok=True)
    draw(soc_rows(data), folder / "accuracy-soc.png")
    print_fade(data)
    print_power(data)
    print_other_cases(data)
    print_vehicles(data)


if __name__ == "__main__":
    main()
