"""A battery's passport as one page to print."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache
from importlib import resources

import jinja2
import numpy as np

from fleetgauge.schemas.passport import Figure, Passport

WIDTH, HEIGHT = 620, 110  # Of the plot, in its own units.
BASES = {
    "test": "a capacity test of this battery",
    "deep_cycle": "deep cycles in this battery's own log",
    "fleet": "partial cycles, read against how tested cells of its type have aged",
    "bms": "the SOC that its BMS reports; no test confirms it",
    "typical": "partial cycles and how its chemistry usually ages; no test confirms it",
    None: "the method's fit to the log",
}


def certificate(passport: Passport, history: Sequence[Sequence[float]]) -> str:
    """The page. `history` has a day since 1970, the usable share and its error in each row."""
    plot = _plot(np.array(history)) if len(history) > 1 else None
    return _template().render(p=passport, plot=plot, basis=BASES[passport.evidence.basis])


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["shown"] = _shown
    text = resources.files(__package__).joinpath("certificate.html").read_text("utf-8")
    return environment.from_string(text)


def _shown(figure: Figure, scale: float = 1.0, unit: str | None = None) -> str:
    """The value ± 2σ, to the digits that its error allows."""
    if figure.value is None:
        return f"not known: {figure.reason}"
    unit = figure.unit if unit is None else unit
    if unit in ("W", "Wh") and figure.value >= 10_000:
        scale, unit = 1e-3, f"k{unit}"
    value, bar = scale * figure.value, 2 * scale * (figure.std or 0)
    digits = int(np.clip(1 - np.floor(np.log10(bar or abs(value) / 10 or 10)), 0, 4))
    digits *= bool(bar) or value != round(value)
    return f"{value:,.{digits}f}{f' ± {bar:,.{digits}f}' * bool(bar)} {unit}"


def _plot(history: np.ndarray) -> dict:
    day, level, bar = history[:, 0], 100 * history[:, 1], 200 * history[:, 2]
    low, high = 5 * np.floor((level - bar).min() / 5), 5 * np.floor((level + bar).max() / 5) + 5

    def points(days: np.ndarray, levels: np.ndarray) -> str:
        x, y = WIDTH * (days - day[0]) / np.ptp(day), HEIGHT * (high - levels) / (high - low)
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))

    first, last = (date(1970, 1, 1) + timedelta(round(own)) for own in day[[0, -1]])
    return {
        "line": points(day, level),
        "band": points(np.r_[day, day[::-1]], np.r_[level + bar, (level - bar)[::-1]]),
        "low": int(low),
        "high": int(high),
        "first": first,
        "last": last,
    }
