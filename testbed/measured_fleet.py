"""A fleet made of the 18650PF's measured drive cycles and charges, end to end, with sensor noise.

Data: P. Kollmeyer, University of Wisconsin-Madison, Mendeley Data wykht8y7tg, 2018.
"""

from functools import cache
from itertools import count

import numpy as np
import polars as pl

from testbed.datasets import PF_SPEC, data_folder, pf_drive_cycles, pf_files
from testbed.made_up_fleet import FIRST_DAY

SETTINGS = f"""
[cell_types.pf]
chemistry = "{PF_SPEC.chemistry}"
rated_capacity_ah = {PF_SPEC.rated_capacity_ah}
min_voltage_v = {PF_SPEC.min_voltage_v}
max_voltage_v = {PF_SPEC.max_voltage_v}
"""
SECONDS_PER_DAY = 86400
NOISE = np.array([[0.003], [0.0005], [0.1]])  # A, V and K.


def cell_day(cell: int, day: int, step_s: int = 1) -> pl.DataFrame:
    """One cell's UTC day. It starts and ends full, and its noise is its own."""
    clean = _day((cell + day) % len(_rounds()))[:, ::step_s]
    noise = np.random.default_rng([cell, day]).standard_normal(clean.shape, np.float32)
    current_a, voltage_v, temperature_c = clean + NOISE * noise
    time_s = int(FIRST_DAY.timestamp()) + day * SECONDS_PER_DAY + np.arange(0, 86400, step_s)
    return pl.select(
        cell_id=pl.lit(f"cell-{cell:05}"),
        timestamp=pl.Series(time_s * 10**6).cast(pl.Datetime("us", "UTC")),
        current_a=current_a.round(3),
        voltage_v=voltage_v.round(4),
        temperature_c=temperature_c.round(1),
    )


@cache
def _day(first: int) -> np.ndarray:
    """As many rounds as fit in a day, and then rest."""
    rounds, day = _rounds(), np.empty((3, 0))
    for index in count(first):
        longer = np.hstack([day, rounds[index % len(rounds)]])
        if longer.shape[1] > SECONDS_PER_DAY:
            break
        day = longer
    return np.pad(day, ((0, 0), (0, SECONDS_PER_DAY - day.shape[1])), "edge")


@cache
def _rounds() -> list[np.ndarray]:
    """Current, voltage and temperature at 1 Hz of each drive cycle and the charge that followed."""
    charges = [own.log for own in pf_files(data_folder(), "Charges and Pauses/*Charge*.mat")]
    rounds = []
    for drive in (own.log for own in pf_drive_cycles(data_folder()).values()):
        charge = next(own for own in charges if own.time_s[0] > drive.time_s[0])
        if charge.time_s[0] - drive.time_s[-1] > 3600:  # Its own charge was not published.
            continue
        parts = [
            [
                np.interp(np.arange(log.time_s[0], log.time_s[-1]), log.time_s, values)
                for values in (log.current_a, log.voltage_v, log.temperature_c)
            ]
            for log in (drive, charge)
        ]
        rounds.append(np.hstack(parts))
        rounds[-1][0, -1] = 0  # The day may end in rest here.
    return rounds
