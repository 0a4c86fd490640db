"""The shares that routing may choose, their bounds, and a way to range over them within a box."""

from dataclasses import dataclass

import numpy as np

from ...dynamics.network import Indices
from ...dynamics.scenario import Array
from ...errors import InputError
from .destinations import Destinations, listing, reachable, turn_graph
from .settings import RouteSettings


@dataclass(frozen=True)
class Choices:
    """One row for each link and group with a choice. Rows are padded with turn −1, whose bounds are zero."""

    link: Indices  # [choice]
    group: Indices  # [choice]
    turn: Indices  # [choice, way]
    low: Array  # [choice, way]
    high: Array

    def __len__(self) -> int:
        return len(self.link)

    def read(self, split: Array) -> Array:
        """[..., choice, way] out of a table by [..., turn, group]."""
        return split[..., self.turn, self.group[:, None]] * (self.turn >= 0)

    def write(self, split: Array, shares: Array) -> Array:
        """A copy of `split` with `shares` in place."""
        rows, ways = np.nonzero(self.turn >= 0)
        changed = split.copy()
        changed[..., self.turn[rows, ways], self.group[rows]] = shares[..., rows, ways]
        return changed

    def nearest(self, shares: Array) -> Array:
        """`shares`, brought within the bounds."""
        box = ShareBox(self, shares)
        return box.shares(box.start)

    def allow(self, shares: Array) -> bool:
        return bool(((shares >= self.low - 1e-9) & (shares <= self.high + 1e-9)).all())


def find_choices(destinations: Destinations, present: np.ndarray, settings: RouteSettings) -> Choices:
    """`present` tells by [link, group] where traffic starts; a choice that it never meets is left out."""
    junctions = destinations.junctions
    links, file = junctions.links, junctions.scenario.file or junctions.scenario.name
    found = []
    for group in np.flatnonzero(destinations.steered.any(axis=0)):
        usable = destinations.leads_there[:, group]
        met = reachable(turn_graph(junctions, usable), np.flatnonzero(present[:, group]))
        for link in met.intersection(np.flatnonzero(destinations.steered[:, group]).tolist()):
            turns = junctions.turns_of(link)
            found.append((link, group, turns[usable[turns]]))
    found.sort(key=lambda choice: choice[:2])

    turn = np.full((len(found), max((len(turns) for *_, turns in found), default=2)), -1)
    low, high = np.zeros(turn.shape), np.zeros(turn.shape)
    unused = set(settings.turn_bounds)
    for row, (link, _, turns) in enumerate(found):
        pairs = [(links[link].id, junctions.ways[m] or "") for m in turns]
        unused -= set(pairs)
        turn[row, : len(turns)] = turns
        bounds = [settings.turn_bounds.get(pair, settings.bounds) for pair in pairs]
        low[row, : len(turns)], high[row, : len(turns)] = np.transpose(bounds)
        if low[row].sum() > 1 + 1e-9 or high[row].sum() < 1 - 1e-9:
            cause = f"within their bounds, the shares for {listing(to for _, to in pairs)} cannot add up to 1"
            raise InputError(cause, file, f"link {links[link].id}")

    nodes = {links[link].to_node for link, *_ in found}
    for node in settings.diverges or ():
        if node not in nodes:
            exists = any(node in (link.from_node, link.to_node) for link in links)
            cause = "no traffic here has two ways to the same exit" if exists else "there is no such node"
            raise InputError(cause, file, f"node {node}")
    for source, target in sorted(unused):
        missing = [id_ for id_ in (source, target) if id_ not in junctions.scenario.link]
        cause = f"there is no link {missing[0]}" if missing else "this is not a turn that routing chooses"
        raise InputError(cause, file, f"bounds from {source} to {target}")
    link_of, group_of = (np.array([choice[k] for choice in found], dtype=np.int64) for k in (0, 1))
    return Choices(link_of, group_of, turn, low, high)


class ShareBox:
    """Maps the unit box onto the shares that add up to one within their bounds.

    The ways take their shares in turn: x = 0 is the least that a way can take, given what the later ones can
    absorb, and x = 1 the most. The last takes the rest. A way that finds nothing left has no gradient, so the
    ways are ordered to put the largest share of `around` last.
    """

    def __init__(self, choices: Choices, around: Array) -> None:
        real = np.broadcast_to(choices.turn >= 0, around.shape)
        self._order = np.argsort(np.where(real, around, -1.0), axis=-1, kind="stable")
        self._low, self._high = (
            self._sorted(np.broadcast_to(bound, around.shape)) for bound in (choices.low, choices.high)
        )
        self._free: np.ndarray = self._sorted(real)[..., :-1]
        wanted, x, rest = self._sorted(around), np.zeros(self._free.shape), np.ones(around.shape[:-1])
        for way in range(around.shape[-1] - 1):
            least, most = self._range(way, rest)
            x[..., way] = np.clip((wanted[..., way] - least) / np.maximum(most - least, 1e-12), 0, 1)
            rest = rest - least - x[..., way] * (most - least)
        self.start = x[self._free]

    def _sorted(self, values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, self._order, axis=-1)

    def _range(self, way: int, rest: Array) -> tuple[Array, Array]:
        least = np.maximum(self._low[..., way], rest - self._high[..., way + 1 :].sum(axis=-1))
        most = np.minimum(self._high[..., way], rest - self._low[..., way + 1 :].sum(axis=-1))
        return least, most

    def _unpacked(self, point: Array) -> Array:
        x = np.zeros(self._free.shape)
        x[self._free] = point
        return x

    def shares(self, point: Array) -> Array:
        x, taken = self._unpacked(point), np.zeros(self._order.shape)
        for way in range(x.shape[-1]):
            least, most = self._range(way, 1 - taken.sum(axis=-1))
            taken[..., way] = least + x[..., way] * (most - least)
        taken[..., -1] = 1 - taken.sum(axis=-1)
        np.put_along_axis(taken, self._order, np.clip(taken, self._low, self._high), axis=-1)
        return taken

    def pull_back(self, point: Array, by_share: Array) -> Array:
        """The gradient by the point, from that by the shares."""
        x, taken, by_taken = self._unpacked(point), self._sorted(self.shares(point)), self._sorted(by_share)
        by_x, by_rest = np.zeros_like(x), by_taken[..., -1]
        for way in reversed(range(x.shape[-1])):
            least, most = self._range(way, 1 - taken[..., :way].sum(axis=-1))
            net = by_taken[..., way] - by_rest
            by_x[..., way] = net * (most - least)
            # At a tie the rest can only shrink, which moves the upper end of the range and not the lower.
            rest_sets_least = least > self._low[..., way]
            rest_sets_most = 1 - taken[..., :way].sum(axis=-1) <= (
                self._high[..., way] + self._low[..., way + 1 :].sum(axis=-1)
            )
            follows = (1 - x[..., way]) * rest_sets_least + x[..., way] * rest_sets_most
            by_rest = by_rest + net * follows
        return by_x[self._free]
