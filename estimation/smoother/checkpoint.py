"""All that one day of a cell hands to the next, and its form as a flat array."""

from dataclasses import dataclass, field, fields

import numpy as np

from fleetgauge.estimation.cell_model import SOC_POINTS
from fleetgauge.estimation.results import EstimationError
from fleetgauge.estimation.smoother.blocks import MEMORY, blank_memory
from fleetgauge.estimation.smoother.chain import Head, blank_head
from fleetgauge.estimation.smoother.runs import POINT_COLUMNS, Depth
from fleetgauge.estimation.smoother.state import SIZE, Belief
from fleetgauge.estimation.telemetry import Flags, Floats

LATELY_DAYS = 30  # For how long a visit to a SOC still speaks for the cell's curve.

_RESTED_MARK = 100.0  # Tells `rested_v` from the logarithm that format 2 first kept in its place.
_UPPER = np.triu_indices(SIZE)
_HEAD = [("memory", MEMORY), ("temperature_c", "f8"), ("level", "f8"), ("informed", "f8")]
_BELIEF = [
    ("visited_day", "f8", SOC_POINTS),
    ("mean", "f8", SIZE),
    ("covariance", "f8", len(_UPPER[0])),
]
_FORMAT_1 = np.dtype([*_HEAD, ("daily_filters", "f8", 6), *_BELIEF])
# It is followed by the points of a run that goes on past midnight.
_FORMAT_2 = np.dtype(
    [
        *_HEAD,
        *_BELIEF,
        ("rested_v", "f8"),
        ("pinned", "f8"),
        ("depth", "f8", len(fields(Depth)) - 1),
    ]
)


@dataclass
class Carried:
    """`visited_day` is when each SOC was last seen. `pinned` is as in `EVIDENCE`, and
    `rested_v` as in `sensors.voltage_leap`."""

    memory: np.ndarray = field(default_factory=blank_memory)
    head: Head = field(default_factory=blank_head)
    visited_day: Floats = field(default_factory=lambda: np.full(SOC_POINTS, -np.inf))
    informed: bool = False
    pinned: float = np.nan
    rested_v: float = np.nan
    depth: Depth = field(default_factory=Depth)

    def visited(self, day: int) -> Flags:
        """The points of `SOC_GRID` that were seen lately."""
        return self.visited_day > day - LATELY_DAYS

    def pack(self) -> Floats:
        *depth, points = vars(self.depth).values()
        mean, covariance = self.head.belief
        values = vars(self) | self.head._asdict()
        values |= {"rested_v": self.rested_v + _RESTED_MARK}
        values |= {"depth": depth, "mean": mean, "covariance": covariance[_UPPER]}
        record = np.zeros(1, _FORMAT_2)
        for name in _FORMAT_2.names or ():
            record[name] = values[name]
        return np.concatenate([record.view(float), points.ravel()])

    @classmethod
    def unpack(cls, state: Floats) -> "Carried":
        state = np.array(state, dtype=float)
        layout = _FORMAT_1 if state.nbytes == _FORMAT_1.itemsize else _FORMAT_2
        fixed, points = np.split(state, [layout.itemsize // state.itemsize])
        if fixed.nbytes < layout.itemsize or len(points) % POINT_COLUMNS:
            raise EstimationError("this state is no checkpoint of the smoother; start without it")
        records = fixed.view(layout)
        record, covariance = records[0], np.empty((SIZE, SIZE))
        covariance[_UPPER] = covariance.T[_UPPER] = record["covariance"]
        belief = Belief(record["mean"].copy(), covariance)
        head = Head(belief, float(record["temperature_c"]), float(record["level"]))
        cell = cls(records["memory"].copy(), head, record["visited_day"], bool(record["informed"]))
        if layout is _FORMAT_2:
            cell.pinned, cell.rested_v = record["pinned"], record["rested_v"] - _RESTED_MARK
            cell.rested_v = cell.rested_v if cell.rested_v > 0 else np.nan
            cell.depth = Depth(*record["depth"])
            cell.depth.points = points.reshape(-1, POINT_COLUMNS)
        return cell
