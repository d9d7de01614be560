"""The lake's rules as docs/lake.md states them, on plain dictionaries."""

from dataclasses import dataclass, field


@dataclass(eq=False)
class Delivery:
    """`rows` gives the voltage at each time. `way` is the cell and the mapping it was read with."""

    name: str
    way: tuple
    rows: dict
    rank: int
    previous_rank: int | None = None
    replaces: list = field(default_factory=list)  # Of (delivery, the times; None for all).
    undone: bool = False

    @property
    def cell(self):
        return self.way[0]


@dataclass
class Forgetting:
    deliveries: list
    times: range | None = None
    cell: str | None = None


class Model:
    def __init__(self):
        self.deliveries, self.steps, self.highest_v = [], [], float("inf")
        self.expired = {}  # Each cell's first time that retention has left.

    def deliver_changes(self, name, cell, rows):
        """A table's reading. Rows that it merely reads again are no part of it."""
        new = Delivery(name, (cell, "table"), rows, rank=len(self.deliveries))
        self.deliveries.append(new)
        self.steps.append(new)

    def is_kept(self, cell, time):
        """Rows that arrive for an expired day are never used, so the model ignores them."""
        return time >= self.expired.get(cell, 0)

    def deliver(self, name, way, rows, replace):
        new = Delivery(name, way, rows, rank=len(self.deliveries))
        versions = [own for own in self.deliveries if (own.name, own.cell) == (name, new.cell)]
        standing = [own for own in versions if not own.undone]
        new.previous_rank = standing[-1].rank if standing else None
        twins = [own for own in self.deliveries if own.rows == rows]
        if twins:
            twin = sorted(twins, key=lambda own: (own.cell == new.cell, own.name == name))[-1]
            if not standing or twin.rank >= standing[-1].rank:
                new.rank, new.previous_rank = twin.rank, twin.previous_rank
        for twin in (own for own in twins if own.name == name):
            new.replaces.append((twin, None))
            for own in self.deliveries:
                if (own.name, own.way) == (name, twin.way) and twin.way != way:
                    shared = {time for time, volts in own.rows.items() if rows.get(time) == volts}
                    new.replaces += [(own, shared)] * (own.rows != rows)
        if replace:
            new.previous_rank = None
            new.replaces += [(own, None) for own in versions]
        self.deliveries.append(new)
        self.steps.append(new)

    def undo(self):
        if isinstance(step := self.steps.pop(), Delivery):
            step.undone = True

    def telemetry(self):
        """The voltage that is shown for each cell and time."""
        best = {}
        for delivery in self.deliveries:
            for time in self.standing_times(delivery):
                if (volts := delivery.rows[time]) <= self.highest_v:
                    claim = (self._rank(delivery, time), volts)
                    best[delivery.cell, time] = max(claim, best.get((delivery.cell, time), claim))
        return {key: volts for key, (_, volts) in best.items() if self.is_kept(*key)}

    def standing_times(self, delivery):
        times = set() if delivery.undone else set(delivery.rows)
        for step in self._forgettings(delivery):
            if step.cell in (None, delivery.cell):
                times -= set(step.times or times)
        for other in self.deliveries:
            whole = [own for own in self._forgettings(other) if own.cell is own.times is None]
            if not other.undone and not whole:
                for replaced, shared in other.replaces:
                    if replaced is delivery:
                        times -= set(times) if shared is None else shared
        return times

    def _forgettings(self, delivery):
        forgettings = (step for step in self.steps if isinstance(step, Forgetting))
        return [step for step in forgettings if delivery in step.deliveries]

    def _rank(self, delivery, time):
        """A row that only repeats the version before keeps the rank that it had there."""
        same = {
            own.rank: own.previous_rank
            for own in self.deliveries
            if own.cell == delivery.cell and own.rows.get(time) == delivery.rows[time]
        }
        rank = delivery.rank
        while same[rank] in same and same[rank] < rank:
            rank = same[rank]
        return rank
