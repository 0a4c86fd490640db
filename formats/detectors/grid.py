"""From the readings of single loops, each at its own times, to whole stations on one grid of periods."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from ...dynamics.scenario import Array
from ...errors import InputError
from ..files.clock import format_clock
from ..files.stamps import DAY_S
from ..files.text import File
from ..files.timeline import HOUR_S
from .loops import ROAD, Loop
from .tracks import Harvest, Track, date_of

MAX_DAYS = 400
SHORTEST_PERIOD_S = 300.0

# The ways to count a station's traffic, best first. Each needs the first of its categories.
_WAYS = (("total",), ("merge",), ("exit",), ("passage", "bypass"), ROAD, ("mean",), ("queue", "bypass"))
# More is a code for no reading, such as 255.
_FASTEST_KM_H = 250.0
_MOST_LANE_VEH_H = 4800.0


class Grid(NamedTuple):
    days: list[int]  # as tracks.moment numbers them
    cut_s: float  # the time at which one day's readings end and the next's begin
    start_s: float
    period_s: float
    periods: int

    def mean(self, track: Track) -> Array:
        """[flow or pace, day, period]. A reading counts in each period by the time that they share."""
        lengths = np.nan_to_num(track.lengths_s, nan=self.period_s)
        day = _day_of(track.times_s + lengths / 2, self.cut_s)
        start = track.times_s - day * DAY_S - self.start_s
        row, first = np.searchsorted(self.days, day), (start // self.period_s).astype(int)
        has_flow, has_speed = np.isfinite(track.flow_veh_h), np.isfinite(track.speed_km_h)
        flow = np.nan_to_num(track.flow_veh_h)
        # Speeds combine as distance over time spent: a harmonic mean, weighted by flow.
        weight = has_speed * np.where(has_flow, flow, 1.0)
        terms = flow, has_flow, weight * np.nan_to_num(1 / track.speed_km_h), weight
        sums = np.zeros((4, len(self.days) * self.periods))
        for slot in first + np.arange(np.ceil(lengths.max() / self.period_s) + 1, dtype=int)[:, None]:
            shared = np.minimum(start + lengths, (slot + 1) * self.period_s) - np.maximum(
                start, slot * self.period_s
            )
            good = (shared > 0) & (slot >= 0) & (slot < self.periods) & (row < len(self.days))
            good &= np.take(self.days, row, mode="clip") == day
            for total, term in zip(sums, terms, strict=True):
                total += np.bincount((row * self.periods + slot)[good], (term * shared)[good], len(total))
        least = min(lengths.min(), self.period_s) / 2  # less is only the end of a neighbour's reading
        means = (
            sums[0] / np.where(sums[1] >= least, sums[1], np.nan),
            sums[2] / np.where(sums[3] > 0, sums[3], np.nan),
        )
        return np.reshape(means, (2, len(self.days), self.periods))


def on_grid(harvest: Harvest, file: File) -> tuple[Grid, dict[str, Array]]:
    """For each station, [flow or pace, day, period]."""
    tracks = _without_outages(_joined(harvest), harvest)
    grid = _choose(tracks, harvest, file)
    stations: dict[str, dict[Loop, Array]] = defaultdict(dict)
    for track in tracks:
        stations[track.loop.station][track.loop] = grid.mean(track)
    nothing = np.full((2, len(grid.days), grid.periods), np.nan)
    for loop in harvest.loops.values():
        if any(other.id in harvest.loops for other in stations.get(loop.station, ())):
            stations[loop.station].setdefault(loop, nothing)
    remarks: dict[str, list[str]] = defaultdict(list)
    totals = {station: _total(loops, nothing, remarks) for station, loops in stations.items()}
    for text, ids in remarks.items():
        harvest.note(text, ids)
    return grid, totals


def _joined(harvest: Harvest) -> list[Track]:
    """One track for each loop. Repeated rows count once, and a repeated hour is averaged."""
    by_loop: dict[Loop, list[Track]] = defaultdict(list)
    for track in harvest.tracks:
        if len(track.times_s):
            by_loop[track.loop].append(track)
    joined, repeated, clashes = [], 0, 0
    for loop, tracks in by_loop.items():
        times, lengths, flow, speed = np.concatenate([track[1:5] for track in tracks], axis=1)
        whole = np.round(times / lengths) * lengths
        times = np.where(np.abs(times - whole) <= lengths / 10, whole, times)  # a stamp may be a little off
        speed = np.where((speed > 0.1) & (speed < _FASTEST_KM_H), speed, np.nan)
        if loop.id and not loop.category.startswith("parts"):
            flow = np.where(flow <= _MOST_LANE_VEH_H, flow, np.nan)
        rows = np.nan_to_num([times, lengths, flow, speed], nan=-1.0)
        if not np.all(np.diff(times) > 0):
            rows, copies = np.unique(rows, axis=1, return_counts=True)
            repeated += int((copies - 1) @ (rows[2:] >= 0).any(axis=0))
        first = np.flatnonzero(np.concatenate([[True], np.any(np.diff(rows[:2]) != 0, axis=0)]))
        rows = np.where(rows < 0, np.nan, rows)
        counts = np.add.reduceat(np.isfinite(rows), first, axis=1, dtype=float)
        means = np.add.reduceat(np.nan_to_num(rows), first, axis=1) / np.where(counts > 0, counts, np.nan)
        twice = rows[0, first[counts[2:].max(axis=0) > 1]]
        _check_clashes(twice, len(first), tracks)
        clashes += len(twice)
        joined.append(Track(loop, rows[0, first], rows[1, first], means[2], means[3], tracks[0].file))
    if repeated:
        harvest.notes.append(f"{repeated} repeated rows count once")
    if clashes:
        cause = "as when clocks go back, or in files of several days without dates"
        harvest.notes.append(f"{clashes} readings share station and time with another, {cause}; both count")
    return joined


def _check_clashes(times_s: Array, readings: int, tracks: Sequence[Track]) -> None:
    """Two rows at every time may be lanes, to add, or days, to average."""
    if len(times_s) <= max(readings / 10, 1) or (
        np.ptp(times_s) < HOUR_S and times_s[0] % DAY_S < 4 * HOUR_S
    ):
        return
    files = list(dict.fromkeys(track.file for track in tracks))
    alone = all(len(np.unique(t.times_s)) == len(t.times_s) and ", sheet " not in t.file for t in tracks)
    if alone and len(files) > 1 and date_of(int(times_s[0] // DAY_S)) is None:
        return
    raise InputError(
        f"station {tracks[0].loop.station} has different readings for {_when(times_s[0])}, and at many "
        "times; keep one, or tell them apart by a column date, lane or vehicle_class",
        " and ".join(files[:2]),
    )


def _without_outages(tracks: list[Track], harvest: Harvest) -> list[Track]:
    """Some exports save zeros while the feed is down. A busy road does not empty everywhere at once."""
    known = [np.isfinite(track.flow_veh_h) for track in tracks]
    starts, lengths, flow = np.concatenate(
        [np.array(track[1:4])[:, has] for track, has in zip(tracks, known, strict=True)], axis=1
    )
    times, index = np.unique(starts, return_inverse=True)
    busiest, source = np.zeros(len(times)), np.repeat(np.arange(len(tracks)), [has.sum() for has in known])
    np.maximum.at(busiest, index, flow)
    ends = times.copy()
    np.fmax.at(ends, index, starts + lengths)
    outages = []
    for first, after in _zero_runs(busiest):
        around = [busiest[i] for i in (first - 1, after) if 0 <= i < len(times)]
        start, end = times[first], ends[after - 1]
        expected = min(around, default=0) * min(end - start, HOUR_S) / HOUR_S
        if expected > 30 and 2 * len(np.unique(source[(index >= first) & (index < after)])) >= len(tracks):
            outages.append(f"{_when(start)} to {format_clock(end % DAY_S)}")
            for track in tracks:
                track.flow_veh_h[(track.times_s >= start) & (track.times_s <= times[after - 1])] = np.nan
    harvest.note(
        "every station counts nothing, which is read as an outage and not as a closed road, from", outages
    )
    harvest.note(
        "counts stop for a while between busy periods, at stations", filter(None, map(_dropout, tracks))
    )
    return tracks


def _dropout(track: Track) -> str:
    """When a mainline loop first does so. A lane gets a gap; a whole station's neighbours will judge it."""
    flow, found = track.flow_veh_h, ""
    for first, after in _zero_runs(flow) if np.isfinite(track.speed_km_h).any() else ():
        if first > 0 and after < len(flow):
            hours = min(track.times_s[after] - track.times_s[first], HOUR_S) / HOUR_S
            if np.minimum(flow[first - 1], flow[after]) > max(500, 100 / hours):
                found = found or f"{track.loop.station} ({_when(track.times_s[first])})"
                flow[first:after] = np.nan if track.loop.id else 0.0
    return found


def _zero_runs(flow: Array) -> list[list[int]]:
    """[run, first or after last]"""
    return np.flatnonzero(np.diff(flow == 0, prepend=False, append=False)).reshape(-1, 2).tolist()


def _when(time_s: float) -> str:
    day = date_of(int(time_s // DAY_S))
    return f"{day} {format_clock(time_s % DAY_S)}" if day else format_clock(time_s)


def _choose(tracks: list[Track], harvest: Harvest, file: File) -> Grid:
    lengths = {t.loop: float(np.nanmedian(t.lengths_s)) for t in tracks if np.isfinite(t.lengths_s).any()}
    on_road = [lengths[t.loop] for t in tracks if t.loop in lengths and np.isfinite(t.speed_km_h).any()]
    length = median_low(on_road or lengths.values() or [SHORTEST_PERIOD_S])
    period = max(SHORTEST_PERIOD_S, 60 * round(length / 60))
    if 0 < length < period and period % length:
        period = 60 * round(length * np.ceil(period / length) / 60)
    if (longest := max([period, *lengths.values()])) > DAY_S / 2 or period > HOUR_S:
        cause = f"the readings are {longest / HOUR_S:.3g} h apart, but a period may last at most an hour"
        raise InputError(cause, file)
    harvest.note(
        f"readings that are longer than {period / 60:g} min are spread evenly, at stations",
        (loop.station for loop, own in lengths.items() if own > period),
    )
    phases = Counter(
        60 * round(t.times_s[0] % DAY_S % period / 60) for t in tracks if lengths.get(t.loop) == period
    )
    phase = max(phases, key=lambda phase: (phases[phase], phase == 0), default=0) % period
    middles = np.unique(
        np.concatenate([t.times_s + np.nan_to_num(t.lengths_s, nan=period) / 2 for t in tracks])
    )
    cut = _cut(middles, period)
    day = _day_of(middles, cut)
    slot = ((middles - day * DAY_S - phase) // period).astype(int)
    measured = Counter(number for number, _ in set(zip(day.tolist(), slot.tolist(), strict=True)))
    if (most := max(measured.values())) < 6:
        cause = (
            f"calibration needs at least six periods in a day, but these fill {most} of {period / 60:g} min"
        )
        raise InputError(cause, file)
    days = sorted(number for number, periods in measured.items() if periods > 1)  # 00:00 may end a file
    harvest.note(
        "days with only one period are left out", (str(date_of(n)) for n in sorted(measured.keys() - days))
    )
    if len(days) > MAX_DAYS:
        raise InputError(f"the readings cover more than the limit of {MAX_DAYS} days", file)
    slots = slot[np.isin(day, days)]
    first = max(slots.min(), 0)
    return Grid(days, cut, float(phase + first * period), period, int(slots.max() - first + 1))


def _cut(middles_s: Array, period_s: float) -> float:
    """Midnight, unless the readings are of nights. Then it is the time at which they begin."""
    dated = middles_s[middles_s >= 3 * DAY_S]
    over_midnight = (np.diff(dated // DAY_S) == 1) & (np.diff(dated) <= period_s + HOUR_S)
    if not over_midnight.any() or (dated[0] % DAY_S > DAY_S - period_s and np.ptp(dated) > DAY_S / 2):
        return 0.0
    if np.ptp(dated) < DAY_S:
        return float(dated[0] % DAY_S - 0.5)
    clock = np.unique(dated % DAY_S)
    gap = int(np.diff(clock).argmax()) if len(clock) > 1 else -1
    return float(clock[gap + 1] - 0.5) if clock[gap + 1] - clock[gap] > 3 * HOUR_S else 0.0


def _day_of(times_s: Array, cut_s: float) -> Array:
    return np.where(times_s < 3 * DAY_S, 0, (times_s - cut_s) // DAY_S).astype(int)


def _total(loops: dict[Loop, Array], nothing: Array, remarks: dict[str, list[str]]) -> Array:
    """Lanes add up. Where one has no reading, the station has none, unless it is counted in another way."""
    station, categories = next(iter(loops)).station, {loop.category for loop in loops}
    ways: list[tuple[str, ...]] = [way for way in _WAYS if way[0] in categories]
    ways += [(name,) for name in sorted(categories) if name.startswith("parts")]
    total, incomplete = nothing, np.zeros(nothing.shape[1:], dtype=bool)
    for way in ways or [(*ROAD, "bypass", "cd_lane", "reversible")]:
        seen: dict[tuple[str, str, str], list[Array]] = defaultdict(list)
        for loop in (loop for loop in loops if loop.category in way):
            unnumbered = loop.id * (loop.lane == "0")  # IRIS's lane 0 is none, and such detectors add up
            seen[loop.category, loop.lane, unnumbered].append(loops[loop])
        if not seen:
            continue
        lanes = np.array([_mean(same) for same in seen.values()])
        if (sum_ := _sum_among(lanes[:, 0], [lane for _, lane, _ in seen])) is not None:
            remarks["rows that are the sum of the others are not added to them"].append(
                f"{list(seen)[sum_][1]} of {station}"
            )
            lanes = lanes[[sum_]]
        flow, pace = lanes[:, 0], lanes[:, 1]
        weight = np.where(np.isfinite(pace), np.nan_to_num(flow, nan=1.0) + 1e-9, np.nan)
        summed = np.array([flow.sum(axis=0), _mean(weight * pace) / _mean(weight)])
        total = np.where(np.isnan(total), summed, total)
        incomplete |= np.isfinite(flow).any(axis=0)
        if (
            way == ROAD
            and (flow > 0).any()
            and not (flow > 0).any(axis=(1, 2)).all()
            and np.isfinite(summed[0]).any()
        ):
            remarks["a lane counts nothing at all, at stations"].append(station)
    if (incomplete & np.isnan(total[0])).any():
        remarks["periods in which a lane or class has no reading are gaps, at stations"].append(station)
    return total


def _sum_among(flows: Array, names: list[str]) -> int | None:
    """Some systems call a station's total lane 0, and others call its first lane so."""
    known = flows[:, np.isfinite(flows).all(axis=0)]
    largest = int(known.sum(axis=1).argmax())
    if np.count_nonzero(known.sum(axis=1)) < 3 or names[largest] in list("123456789"):
        return None
    return (
        largest
        if np.mean(np.isclose(2 * known[largest], known.sum(axis=0), rtol=2e-3, atol=2)) > 0.95
        else None
    )


def _mean(series: Iterable[Array]) -> Array:
    stacked = np.array(list(series))
    count = np.isfinite(stacked).sum(axis=0)
    return np.asarray(np.nansum(stacked, axis=0) / np.where(count > 0, count, np.nan))
