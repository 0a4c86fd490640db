"""A run among operators. Agents and plant read their own files, and the launcher is sent none of them."""

from collections.abc import Collection, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..agents.agent import Agent
from ..agents.messages import Post
from ..agents.options import AgentOptions
from ..coordinator.plant_actor import Remote
from ..coordinator.ray_team import AgentSpec, RayTeam
from ..deployments.actors import has_node
from ..deployments.layout import Crossing, Deployment, Region, locate
from ..errors import InputError
from ..formats.files.folders import claimed
from ..formats.scenarios import read_scenario
from ..protocols import Update
from ..reports.publish import save
from .agents import make_agent
from .checkpoint import Checkpoints
from .regions import DeployedResult, Order, crossings_of, parts_of, read_part
from .run import Progress, Running
from .setup import prepare


class Deployed:
    """The run, in the plant's actor.

    That alone holds the whole road and its traffic, so it writes the result.
    """

    def __init__(self, order: Order) -> None:
        with ExitStack() as stack:
            self._start(order, stack)
            self._stack = stack.pop_all()

    def _start(self, order: Order, stack: ExitStack) -> None:
        deployment, self._order = order.deployment, order
        whole = read_scenario(source := order.scenario or locate(deployment.plant_file, order.folder))
        undivided = replace(order.settings, agents=1)
        job = prepare(whole, undivided, *order.window, closed_loop=True, regions=len(deployment.regions))
        job = replace(job, settings=order.settings, parts=parts_of(whole, deployment))
        if crossings_of(job.parts.values()) != order.crossings:
            cause = "the regions' links do not meet where the boundary file says; run `region split` again"
            raise InputError(cause, deployment.path)
        job.timetable.outages(job.parts)
        self._out = self._checkpoints = None
        if order.out is not None:
            on_own_node = deployment.plant_node is not None
            self._out = (
                locate(order.out, order.working_folder) if on_own_node else order.working_folder / order.out
            )
            stack.enter_context(claimed(self._out, "run", source, report=order.report))
            self._checkpoints = Checkpoints(self._out, job, resume=order.resume)
            self._checkpoints.open()
        specs = {}
        for name, region in deployment.regions.items():
            own = [crossing for crossing in order.crossings if name in (crossing.origin, crossing.target)]
            make = partial(_read_agent, name, region, order.folder, job.stores[name], own, job.options)
            specs[name] = AgentSpec(make, None if order.settings.address is None else region.node)
        team = stack.enter_context(closing(RayTeam(specs, job.timetable.time_limit)))
        team.assemble()
        self._running = stack.enter_context(Running(job, self._checkpoints, team))

    def step(self) -> tuple[Update, int, int] | None:
        """A plan, its number, and how many there will be."""
        running, command = self._running, self._running.step()
        if command is None or command.handover is None:
            return None
        return (
            command.handover.update,
            running.updates_done,
            -(-running.job.steps // running.job.update_steps),
        )

    def conclude(self) -> DeployedResult:
        result = self._running.result()
        if self._out is not None and self._checkpoints is not None:
            save(result, self._out, with_report=self._order.report)
            self._checkpoints.remove()
        self.close()
        return DeployedResult(result.totals, result.no_control, result.updates, result.faults, self._out)

    def close(self) -> None:
        self._stack.close()


def carry_out(order: Order, progress: Progress | None) -> DeployedResult:
    """On the running Ray. With no address this is a trial, in which every region runs on this machine."""
    is_trial = order.settings.address is None
    if not is_trial:
        _check_nodes(order.deployment)
    with closing(
        Remote(partial(Deployed, order), None if is_trial else order.deployment.plant_node)
    ) as plant:
        while (step := plant.call(Deployed.step)) is not None:
            if progress is not None:
                progress(*step)
        return plant.call(Deployed.conclude)


def _read_agent(
    name: str,
    region: Region,
    folder: Path,
    stores: Sequence[str],
    crossings: Collection[Crossing],
    options: AgentOptions,
    post: Post,
) -> Agent:
    """Runs on the region's node, which alone knows where its folder is."""
    settings = options.settings
    if region.message_log is not None:
        settings = replace(settings, message_log=str(locate(region.message_log, folder)))
    part = read_part(name, region.file, folder, stores, crossings, options.dt_s)
    return make_agent(part, (), replace(options, settings=settings, own_solver=region.solver), post)


def _check_nodes(deployment: Deployment) -> None:
    nodes = sorted({region.node for region in deployment.regions.values()})
    if not has_node(deployment.plant_node):
        raise InputError(f"node {deployment.plant_node} is not in the cluster", deployment.path, "plant.node")
    if not any(map(has_node, nodes)):
        cause = f"none of its nodes ({', '.join(nodes)}) is in the cluster; see `rampmesh region join --name`"
        raise InputError(cause, deployment.path)
