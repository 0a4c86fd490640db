"""Independent calls, side by side as Ray tasks or one after another in this process."""

import heapq
import os
import pickle
import site
import sys
import sysconfig
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any, Self, TypeVar

from ..dynamics.footprint import cores, free_bytes
from ..errors import InputError
from .cluster import ray_at
from .embedded import is_running

Item = TypeVar("Item")
Value = TypeVar("Value")

_PROCESS_BYTES = 250 * 2**20
_RETRIES = 3  # of a call whose process or node is lost
_LOOK_S = 5.0  # between looks for nodes that have joined


def side_by_side(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    *,
    address: str | None = None,
    in_one_process: bool = False,
    progress: Callable[[Value, int, int], None] | None = None,
    bytes_each: int = 0,
) -> list[Value]:
    """`list(map(function, items))`, on this machine's cores or on every node of the cluster at `address`.

    `progress` gets each value as it comes, how many have come, and how many there will be.
    """
    items, values = list(items), dict[int, Value]()
    with Tasks(1 if in_one_process else len(items), None if in_one_process else address, bytes_each) as tasks:
        for number, item in enumerate(items):
            tasks.add(number, partial(function, item))
        for number, values[number] in tasks:
            if progress is not None:
                progress(values[number], len(values), len(items))
    return [values[number] for number in range(len(items))]


class Tasks:
    """Add calls, and iterate for each one's key and value as it finishes. More can be added meanwhile.

    With no `address`, up to `most` run at once, as cores and memory allow, and all on this node: the others
    of a cluster may be operators', who are not to get the whole road. If that is one, or if this is a task
    itself, Ray is not used. Leaving the `with` ends the calls that are under way.
    """

    def __init__(self, most: int, address: str | None = None, bytes_each: int = 0) -> None:
        self._address = None if _is_task() else address
        fitting = int(free_bytes() / (bytes_each + _PROCESS_BYTES))
        self._width = 1 if _is_task() else max(1, min(most, cores(), fitting))
        self.on_ray = self._address is not None or self._width > 1
        self._waiting: list[tuple[float, int, Any, Callable[[], Any]]] = []
        self._under_way: dict[Any, Any] = {}  # keys, by Ray's reference
        self._stack, self._numbers = ExitStack(), count()

    def add(self, key: Any, call: Callable[[], Any], rank: float = 0) -> None:
        """The lowest `rank` starts first. A call may be made again, if its process or node is lost."""
        heapq.heappush(self._waiting, (rank, next(self._numbers), key, call))

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        if self.on_ray and self._waiting:
            yield from self._from_ray()
        while self._waiting:
            *_, key, call = heapq.heappop(self._waiting)
            yield key, call()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _from_ray(self) -> Iterator[tuple[Any, Any]]:
        self._stack.enter_context(ray_at(self._address, self._width))
        self._stack.callback(self._cancel)
        import ray  # only now are our settings in place

        options: dict[str, Any] = {"num_cpus": 1, "scheduling_strategy": "SPREAD"}
        if self._address is None:
            here = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
            options = {"num_cpus": 0, "label_selector": here}
        task, own = ray.remote(max_retries=_RETRIES, **options)(_call), _own_modules()
        while self._waiting or self._under_way:
            room = self._width if self._address is None else max(1, ray.cluster_resources().get("CPU", 0))
            while self._waiting and len(self._under_way) < room:
                *_, key, call = heapq.heappop(self._waiting)
                if packed := _packed(call, own):
                    self._under_way[task.remote(packed)] = key
                else:
                    yield key, call()
            for finished in ray.wait(list(self._under_way), timeout=_LOOK_S)[0]:
                yield self._under_way.pop(finished), _value_of(finished)

    def _cancel(self) -> None:
        while self._under_way:
            sys.modules["ray"].cancel(self._under_way.popitem()[0], force=True)


def _call(packed: bytes) -> bytes:
    """Bytes both ways, since the arrays that Ray unpacks are read-only, and would be compiled for anew."""
    from ray import cloudpickle

    try:
        call = pickle.loads(packed)
    except ImportError as error:
        raise InputError(f"a node lacks what the runs need: {error}", place="--address") from None
    return cloudpickle.dumps(call())


def _value_of(finished: Any) -> Any:
    import ray

    from .actors import result_of

    try:
        return pickle.loads(result_of(finished))
    except ray.exceptions.RayTaskError as error:
        raise error.cause from error
    except ray.exceptions.RayError:
        cause = f"a task lost its process {_RETRIES + 1} times; if memory is short, use --in-one-process"
        raise InputError(cause) from None


def _packed(call: Callable[[], Any], own: Iterable[ModuleType]) -> bytes | None:
    from ray import cloudpickle

    try:
        with _by_value(own):
            return cloudpickle.dumps(call)
    except (TypeError, pickle.PicklingError) as error:
        cause = f"your code runs in this process, since it cannot be sent to another: {error}"
        warnings.warn(cause, stacklevel=1)
        return None


@contextmanager
def _by_value(modules: Iterable[ModuleType]) -> Iterator[None]:
    from ray import cloudpickle

    with ExitStack() as stack:
        already = cloudpickle.list_registry_pickle_by_value()
        for module in modules:
            if module.__name__ not in already and sys.modules.get(module.__name__) is module:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _own_modules() -> list[ModuleType]:
    """The user's: loaded, and not installed. Other nodes lack their files, so their code goes with a call."""
    places = sysconfig.get_paths()["stdlib"], *site.getsitepackages(), site.getusersitepackages()
    installed, package = tuple(os.path.join(place, "") for place in places), __name__.partition(".")[0]
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and name.partition(".")[0] not in (package, "__main__")
        if (file := vars(module).get("__file__") or "").endswith(".py") and not file.startswith(installed)
        if "site-packages" not in Path(file).parts and vars(module).get("__name__") == name
    ]


def _is_task() -> bool:
    return is_running() and (ray := sys.modules["ray"]).get_runtime_context().worker.mode == ray.WORKER_MODE
