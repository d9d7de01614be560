"""Say in plain words what a cell's figures rest on."""

from collections.abc import Sequence

import numpy as np

from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.health.changes import sensor_gain
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.fade import GRID, sign_errors, summary
from fleetgauge.estimation.health.reading import change_since_first, fade_prior
from fleetgauge.estimation.health.signs import SIGNS
from fleetgauge.estimation.health.tracking import Track
from fleetgauge.estimation.level import Level, Source
from fleetgauge.estimation.telemetry import Floats, Integers

SOURCES = {
    "rated_capacity": "the rating, with the cells' age",
    "initial_capacity": "initial_capacity_ah",
    "ocv_table": "your OCV table",
    "capacity_test": "capacity tests",
    "discharge_to_empty": "discharges to near empty",
    "typical_curve": "the part of the curve that was seen",
    "counted_charge": "the most charge counted in one go",
    "bms_soc": "the BMS's window",
}
BASES = {
    "test": "a reference test of this battery",
    "deep_cycle": "this battery's own deep cycles",
    "fleet": "its partial cycles, and the tests of other batteries of its type",
    "bms": "the SOC that its BMS reports; no test confirms that",
    "typical": "its rating and its partial cycles; no recent test confirms them",
}
ADVICE = (
    "a capacity test of this battery, or of any two of its type. That would fix the level",
    "a capacity test of this battery, which would show how it differs from its siblings",
    "a capacity test of this battery now. Two tests of a few siblings would show how they all age",
)
DISAGREES_SIGMAS = 2.0


def level_note(name: str, ageing: Ageing) -> str:
    """For a run's summary, when a type has been learnt anew."""
    level = ageing.level
    sentences = [
        f"Learnt how {name} ages, and worked out its history anew. Its youngest cells began with "
        f"{_level_ah(level)}, going mostly by {SOURCES[level.anchor]}."
    ]
    sentences += [
        f"Against that stands {SOURCES[source.name]}: {_says(source)}."
        for source in level.sources
        if _disagrees(source, level)
    ]
    return " ".join(sentences)


def disputes(cell_ids: Sequence[str], days: Days, own: Track) -> list[str]:
    """A sentence for each cell whose reference test contradicts its telemetry."""
    rows = np.flatnonzero(np.isfinite(days.reference) & (own.history["disputed"] != 0))
    return list(
        {
            days.cell[r]: f"Cell {cell_ids[int(r)]}: {_dispute(own.history[r])}" for r in rows
        }.values()
    )


def explanations(
    ageing: Ageing, days: Days, own: Track, columns: dict[str, np.ndarray], rows: Integers
) -> list[str]:
    """For each of these rows a few lines. `columns` are the rows of `soh`."""
    level, texts = ageing.level, []
    of_type = [f"The youngest cells of its type began with a usable {_level_ah(level)}, by:"] + [
        _line(SOURCES[source.name], _says(source), weight, _disagrees(source, level))
        for weight, source in sorted(zip(level.weights, level.sources, strict=True), reverse=True)
    ]
    prior = "its age and use" + ", at its tested siblings' pace" * (ageing.teachers > 0.5)
    names = (prior, *(f"the {sign}" for sign in SIGNS))
    for row, says, weights, sigmas in zip(rows, *_fade_sources(ageing, own, rows), strict=True):
        cell, figures = own.history[row], {name: values[row] for name, values in columns.items()}
        if figures["reason"] or not ageing.spec.track_capacity:
            cause = figures["reason"] or "track_capacity is false, so it is the rated one"
            texts.append(f"No capacity is estimated: {cause}.")
            continue
        fade, fade_std = own.untested.fade[row], own.untested.fade_std[row]
        lines = [
            *_headline(figures, days.day[row], cell),
            *of_type,
            f"This battery began at {_percent(np.exp(-cell['start']), cell['start_std'])} of that.",
            f"Without its own tests, its loss since is {_percent(-np.expm1(-fade), fade_std)}, by:",
            *(
                _line(names[k], f"{says[k]:.1f} %", weights[k], abs(sigmas[k]) > DISAGREES_SIGMAS)
                for k in np.argsort(-weights)
                if weights[k] >= 0.01
            ),
            *_closing(cell, figures, np.array([level.std, cell["start_std"], fade_std])),
        ]
        texts.append("\n".join(lines))
    return texts


def _fade_sources(ageing: Ageing, own: Track, rows: Integers) -> tuple[Floats, Floats, Floats]:
    """For the prior and each sign: the loss that it says, its weight, and its sigmas off."""
    cells, fade, fade_std = own.history[rows], own.untested.fade[rows], own.untested.fade_std[rows]
    errors, shown = sign_errors(ageing.response, change_since_first(cells), 1.0, ageing.by)
    expected, expected_std = summary(fade_prior(ageing, cells))
    # A sign weighs as far as it rules out fades beside the estimate.
    near = np.exp(-0.5 * ((GRID - fade[:, None]) / (fade_std[:, None] + 0.002)) ** 2)[:, None]
    near /= near.sum(axis=2, keepdims=True)
    slopes = (np.gradient(errors, GRID, axis=2) ** 2 * near).sum(axis=2)
    weights = np.c_[expected_std**-2, shown * slopes]
    return (
        -100 * np.expm1(-np.c_[expected, GRID[np.abs(errors).argmin(axis=2)]]),
        weights / weights.sum(axis=1, keepdims=True),
        np.c_[(expected - fade) / np.hypot(expected_std, fade_std), (errors * near).sum(axis=2)],
    )


def _headline(figures: dict, day: int, cell: np.void) -> list[str]:
    def ah(name: str) -> str:
        return f"{figures[f'{name}_ah']:.4g} ± {2 * figures[f'{name}_std_ah']:.2g} Ah"

    soh = _percent(
        figures["soh"], figures["soh"] * figures["capacity_std_ah"] / figures["capacity_ah"]
    )
    retained = _percent(figures["retained"], figures["retained_std"])
    lines = [
        f"On {_date(day)} its SOH was {soh}, and its usable capacity {ah('usable_capacity')}.",
        f"This rests on {BASES[figures['basis']]}.",
        f"It retains {retained} of what it held on {_date(cell['first_day'])}.",
    ]
    if np.isfinite(figures["window_capacity_ah"]):
        lines.append(f"Between its BMS's 0 and 100 % lie {ah('window_capacity')}.")
    return lines


def _closing(cell: np.void, figures: dict, stds: Floats) -> list[str]:
    lines, tested = [], np.isfinite(cell["test_day"])
    if tested:
        lines.append(f"Its own tests correct all that. The last was on {_date(cell['test_day'])}.")
    if cell["disputed"] and cell["referenced"]:
        lines.append(f"However, {_dispute(cell)}")
    if gain := sensor_gain(cell):
        lines.append(f"Its current seems to read {np.exp(gain):.2f} times the truth.")
    if figures["usable_capacity_std_ah"] < 0.01 * figures["usable_capacity_ah"]:
        return [*lines, "The usable capacity is known about as well as a test can tell it."]
    lines.append(f"What would narrow the error bar most: {ADVICE[2 if tested else stds.argmax()]}.")
    undated = not tested and np.isnan(cell["age_days"])
    return lines + ["Its in_service_date in the cell_info file would help too."] * bool(undated)


def _dispute(cell: np.void) -> str:
    apart = f"{100 * abs(np.expm1(cell['disputed'])):.0f} %"
    return (
        f"the reference test of {_date(cell['test_day'])} is {apart} "
        f"{'above' if cell['disputed'] > 0 else 'below'} what the telemetry suggests. "
        "It is believed; check it for a typing error."
    )


def _line(name: str, says: str, weight: float, disagrees: bool) -> str:
    return f"- {name}: {says}, weight {100 * weight:.0f} %{', disagrees' if disagrees else ''}"


def _says(source: Source) -> str:
    bound = " or more" if source.above > 3 * source.below else ""
    count = f", from {source.batteries} of its batteries" if source.batteries else ""
    return f"{np.exp(source.value):.4g} Ah{bound}{count}"


def _disagrees(source: Source, level: Level) -> bool:
    scale = source.below if level.value < source.value else source.above
    return bool(abs(level.value - source.value) > DISAGREES_SIGMAS * max(scale, level.std / 2))


def _level_ah(level: Level) -> str:
    return f"{np.exp(level.value):.4g} ± {2 * level.std * np.exp(level.value):.2g} Ah"


def _percent(value: float, std: float) -> str:
    return f"{100 * value:.1f} ± {200 * std:.1f} %"


def _date(day: float) -> np.datetime64:
    return np.datetime64(int(day), "D")
