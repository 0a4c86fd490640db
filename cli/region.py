"""`rampmesh region`: divide a road among operators, and run their regions: on their own, or on Ray."""

import argparse
import logging
import os
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..formats.files.folders import claims_out
from .options import add_history, add_scenario, add_window, settings_of
from .run import add_run_flags

if TYPE_CHECKING:
    from ..deployments.node import NodeSettings

_RETRY_S = 3.0
_EXTRA = ("zmq", "prometheus_client")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)

    def action(name: str, summary: str) -> argparse.ArgumentParser:
        return actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    split = action("split", "write a folder for each region's operator, and a deployment file for Ray")
    add_scenario(split)
    split.add_argument("--deployment", type=Path, metavar="FILE", help="take the regions from this file")
    split.add_argument("--agents", type=int, metavar="K", help="or choose this many")
    split.add_argument("--cuts", metavar="LINK,LINK", help="or start a new region at each of these links")
    add_window(split)  # cuts are kept away from the bottlenecks of these hours
    split.add_argument("--out", type=Path, metavar="DIR", required=True, help="where to write them")
    add_history(split)
    split.add_argument(
        "--law", metavar="DIR", help="hand each region its part of what `rampmesh train` wrote"
    )
    split.add_argument("--timezone", default="UTC", metavar="ZONE", help="the road's, as in America/Chicago")

    keys = action("keys", "write a region's secret and public key, unless it has them")
    keys.add_argument("regions", nargs="+", metavar="REGION.toml", help="or a folder that `split` wrote")
    serve = action("serve", "run one operator's region on its detectors' feed, until interrupted")
    serve.add_argument("region", metavar="REGION.toml")
    rehearse = action(
        "rehearse", "serve all regions on this machine, with the plant behind a stand-in for IRIS"
    )
    add_scenario(rehearse)
    add_run_flags(rehearse)
    rehearse.add_argument("--keep", type=Path, metavar="DIR", help="leave the regions' files and logs here")

    head = action("head", "run a Ray cluster's first node, until interrupted")
    head.add_argument(
        "--address", default="127.0.0.1:6379", metavar="HOST:PORT", help="listen here (default: %(default)s)"
    )
    head.add_argument("--name", default="head", help="the node's name in the deployment file (default: head)")
    join = action(
        "join", "run an operator's Ray node, until interrupted; it rejoins when it has been cut off"
    )
    join.add_argument("--address", required=True, metavar="HOST:PORT", help="the head's")
    join.add_argument("--name", required=True, help="the node's name in the deployment file")
    for node in (head, join):
        node.add_argument(
            "--folder",
            type=Path,
            metavar="DIR",
            help="where this node keeps the files that the deployment names (default: as on the launcher)",
        )


def execute(arguments: argparse.Namespace) -> None:
    if arguments.action in ("keys", "serve", "rehearse") and not all(map(find_spec, _EXTRA)):
        raise InputError("this needs the extra for regions: pip install 'rampmesh[regions]'")
    actions = {"split": _split, "keys": _keys, "serve": _serve, "rehearse": _rehearse}
    actions.get(arguments.action, _node)(arguments)


def _keys(arguments: argparse.Namespace) -> None:
    from ..regions.keys import make_keys

    for path in make_keys(arguments.regions):
        print(f"{path} is for the neighbours. The .key file must stay with the region's operator.")


def _serve(arguments: argparse.Namespace) -> None:
    from ..regions.console import console
    from ..regions.service import serve

    with console(), suppress(KeyboardInterrupt):  # the usual way to end
        serve(arguments.region)


@claims_out("run", "scenario")
def _rehearse(arguments: argparse.Namespace) -> None:
    from ..regions.rehearsal import Rehearsal, rehearsal_job
    from ..reports.publish import save
    from .console import show_progress, show_result

    settings = settings_of(arguments) | {"kill": ",".join(arguments.kills or ()) or None}
    job = rehearsal_job(arguments.scenario, arguments.from_, arguments.to, arguments.history, **settings)
    logging.getLogger("rampmesh.region").setLevel(logging.ERROR)  # the result lists the faults
    result = Rehearsal(job, arguments.keep).play(show_progress, _say)
    if arguments.out is not None:
        save(result, arguments.out, with_report=arguments.report)
    show_result(result, arguments.out)


def _node(arguments: argparse.Namespace) -> None:
    from ..deployments.cluster import own_ip_towards, resolve
    from ..deployments.layout import check_name
    from ..deployments.node import NodeSettings, create_token

    name, folder = check_name(arguments.name, None, "--name"), arguments.folder
    if folder is not None and not folder.is_dir():
        raise InputError("no such folder", folder, "--folder")
    host, port = resolve(arguments.address)
    if host == "0.0.0.0":
        raise InputError("give the one address at which the other nodes reach the head", place="--address")
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        _say("warning: RAY_AUTH_MODE=disabled, so whoever reaches this node can run code on it")
    if arguments.action == "head":
        if path := create_token():
            _say(f"The token is in {path}. Every other node needs a copy.")
        settings = NodeSettings(name, host, port, None, folder)
    else:
        settings = NodeSettings(name, own_ip_towards(host, port), port, host, folder)
    with suppress(KeyboardInterrupt):  # the usual way to end
        _keep_up(settings)


def _keep_up(settings: "NodeSettings") -> None:
    """Ray ends a node that has lost its head for long, so start it again until the head answers."""
    from ..deployments.cluster import own_ip_towards
    from ..deployments.node import running_node

    has_been_up = False
    while True:
        try:
            if settings.head_ip is not None:
                own_ip_towards(settings.head_ip, settings.port)
            with running_node(settings) as node:
                has_been_up = True
                head = f"{settings.head_ip or settings.ip}:{settings.port}"
                print(f"Node {settings.name} is up at {settings.ip}; the head is {head}", flush=True)
                while node.is_up():
                    time.sleep(1.0)
            _say(f"Node {settings.name} has stopped, and starts again")
        except InputError as error:
            if not has_been_up:
                raise
            _say(f"{error.cause}; trying again")
            time.sleep(_RETRY_S)


def _split(arguments: argparse.Namespace) -> None:
    from ..regions.config import check_zone
    from ..regions.split import split_for_operators
    from ..runs.regions import read_deployment

    check_zone(arguments.timezone, None, "--timezone")
    names = "scenario", "out", "deployment", "agents", "cuts", "history", "timezone", "law"
    given = {name: getattr(arguments, name) for name in names}
    path, warnings = split_for_operators(window=(arguments.from_, arguments.to), **given)
    for warning in warnings:
        _say(f"warning: {warning}")
    for name, region in read_deployment(path).regions.items():
        print(f"{arguments.out / name}: {len(region.links)} links, for node {region.node}")
    print(f"To try it on this machine: rampmesh run --deployment {path}")
    print(f"To run them on their own: rampmesh region keys {arguments.out}, and fill in each region.toml")


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
