"""The MATLAB files of Han, Eve and Friesz's dynamic traffic assignment package."""

import math
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...planning.assignment.network import RoadNetwork, Trips
from ...planning.due.problem import Paths
from ..files.packing import check_matlab
from ..files.text import MAX_BYTES

_NEEDED = ("linkData", "pathList", "ODpath_set", "OD_demand", "T_A")
_MAX_ENTRIES = 200_000_000


def is_mat_folder(path: Path) -> bool:
    return path.is_dir() and any(path.glob("*.mat")) and not (path / "link.csv").exists()


class _Variables:
    """The variables of interest in a folder, whatever its files are called."""

    def __init__(self, folder: Path, names: tuple[str, ...]) -> None:
        from scipy.io import loadmat, whosmat

        self.folder = folder
        self.values: dict[str, np.ndarray] = {}
        self.files: dict[str, Path] = {}
        # A *_pp.mat file is a saved workspace, which repeats the others.
        for path in sorted(folder.glob("[!.]*.mat"), key=lambda path: (path.stem.endswith("_pp"), path)):
            try:
                listed = whosmat(path)
                shapes = {name: shape for name, shape, _ in listed if name in names}
                if path.stem.endswith("_pp"):
                    shapes = {name: shape for name, shape in shapes.items() if name not in self.values}
                if path.stat().st_size > MAX_BYTES or sum(map(math.prod, shapes.values())) > _MAX_ENTRIES:
                    raise ValueError("it is too large")
                check_matlab(path, [name in shapes for name, *_ in listed])
                found = loadmat(path, variable_names=list(shapes)) if shapes else {}
            except InputError:
                raise
            except NotImplementedError:
                raise InputError("MATLAB 7.3 files cannot be read; save it with -v7", path) from None
            except Exception as error:  # SciPy reports damage in many ways
                raise InputError(f"not a MATLAB file, or cut short ({error})", path) from None
            for name in shapes:
                if name in self.values:
                    raise InputError(f"{name} is also in {self.files[name].name}; keep one of them", path)
                self.values[name], self.files[name] = found[name], path

    def error(self, name: str, cause: str) -> InputError:
        return InputError(cause, self.files[name], name)

    def numbers(self, name: str, value: np.ndarray | None = None) -> np.ndarray:
        try:
            array = np.array(self.values[name] if value is None else value, float)
        except (TypeError, ValueError):
            raise self.error(name, "must be a full matrix of numbers") from None
        if array.ndim != 2 or not array.size or not (np.isfinite(array) & (array >= 0)).all():
            raise self.error(name, "must be a matrix of numbers that are zero or more")
        return array

    def indices(self, name: str, low: int, high: int, value: np.ndarray | None = None) -> np.ndarray:
        array = self.numbers(name, value)
        if (bad := array[(array < low) | (array > high) | (array % 1 != 0)]).size:
            raise self.error(name, f"{bad[0]:g} is not a whole number from {low} to {high}")
        return array.astype(np.int64)


def read_mat_folder(folder: Path) -> tuple[RoadNetwork, Trips, Paths]:
    variables = _Variables(folder, (*_NEEDED, "nodeCoordinates"))
    if missing := [name for name in _NEEDED if name not in variables.values]:
        raise InputError(f"no .mat file here holds {', '.join(missing)}", folder)
    network = _network(variables)
    paths = _paths(variables, network)
    volume, arrival_h = (variables.numbers(name).ravel() for name in ("OD_demand", "T_A"))
    for name, values in (("OD_demand", volume), ("T_A", arrival_h)):
        if len(values) != len(paths):
            raise variables.error(name, f"has {len(values)} values, but ODpath_set has {len(paths)} pairs")
    kept = np.flatnonzero(volume)
    if not kept.size:
        raise variables.error("OD_demand", "there are no trips")
    trips = Trips(
        origin=network.tail[[paths[pair][0][0] for pair in kept]],
        destination=network.head[[paths[pair][0][-1] for pair in kept]],
        volume=volume[kept],
        arrival_s=3600 * arrival_h[kept],
        source=str(variables.files["OD_demand"]),
    )
    return network, trips, tuple(paths[pair] for pair in kept)


def _network(variables: _Variables) -> RoadNetwork:
    links = variables.numbers("linkData")
    if links.shape[1] < 5:
        raise variables.error("linkData", "needs five columns: tail, head, capacity, length, free-flow time")
    ids, ends = np.unique(variables.indices("linkData", 1, 2**31, links[:, :2]), return_inverse=True)
    points = variables.values.get("nodeCoordinates")
    placed = isinstance(points, np.ndarray) and points.shape == (ids[-1], 2) and points.dtype.kind in "fiu"
    return RoadNetwork(
        node_ids=tuple(map(str, ids)),
        zones={str(name): node for node, name in enumerate(ids)},
        through=np.ones(len(ids), bool),
        link_ids=tuple(str(link + 1) for link in range(len(links))),
        tail=ends[:, 0],
        head=ends[:, 1],
        capacity=3600 * links[:, 2],
        length=links[:, 3],
        free_flow_time=links[:, 4],
        b=np.zeros(len(links)),
        power=np.zeros(len(links)),
        toll=np.zeros(len(links)),
        time_unit_s=1.0,
        coordinates=np.array(points, float)[ids - 1] if placed else None,
        source=str(variables.files["linkData"]),
    )


def _paths(variables: _Variables, network: RoadNetwork) -> Paths:
    paths = []
    for number, row in enumerate(variables.indices("pathList", 0, len(network.tail)), 1):
        links = row[row > 0] - 1
        if not links.size or (network.head[links[:-1]] != network.tail[links[1:]]).any():
            raise variables.error("pathList", f"the links of path {number} do not follow one another")
        paths.append(tuple(links.tolist()))
    if variables.values["ODpath_set"].dtype != object:
        raise variables.error("ODpath_set", "must be a cell array, with the path numbers of each pair")
    pairs = []
    for number, cell in enumerate(variables.values["ODpath_set"].ravel(), 1):
        if not np.size(cell):
            raise variables.error("ODpath_set", f"pair {number} has no path")
        own = tuple(paths[path - 1] for path in variables.indices("ODpath_set", 1, len(paths), cell).ravel())
        if len({(network.tail[path[0]], network.head[path[-1]]) for path in own}) > 1:
            raise variables.error("ODpath_set", f"the paths of pair {number} do not all join the same nodes")
        pairs.append(own)
    return tuple(pairs)


def read_mat_solution(folder: Path) -> dict[str, np.ndarray]:
    """A solution: h_final (veh/s) and Eff_delay (h) by path and interval, dt, OD_gap and iter_needed."""
    names = ("h_final", "Eff_delay", "dt", "OD_gap", "iter_needed")
    variables = _Variables(folder, names)
    if missing := [name for name in names if name not in variables.values]:
        raise InputError(f"no .mat file here holds {', '.join(missing)}", folder)
    return {name: variables.numbers(name) for name in names}
