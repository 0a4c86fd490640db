"""A region's read-only status page, and its metrics for Prometheus."""

import math
import socket
import ssl
import sys
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from html import escape
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, ClassVar

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric

from ..errors import InputError
from ..formats.files.clock import format_clock
from ..plants.live.health import STATES
from ..results.region_log import BLOCK_S, QUANTITIES, SOURCES, State
from .journal import Journal
from .mesh import Mesh

_LASTING: tuple[str, ...] = (
    "feed",
    "zeros",
    "blind",
    "write_failed",
    "operator_lock",
    "second_copy",
    "link_down",
)
_LASTING += ("unplanned", "overrun", "log_failed")  # each has its series from the start, for alerts
_STYLE = """body{font:15px system-ui,sans-serif;margin:2em;color:#1c2530}table{border-collapse:collapse}
th,td{padding:.2em .9em .2em 0;text-align:left;border-bottom:1px solid #dde}
h2{margin:1.4em 0 .3em;font-size:1.1em}"""


class Server(ThreadingTCPServer):
    """It serves from a thread of its own until `close`. http.server's would look its own name up first."""

    allow_reuse_address = daemon_threads = True

    def __init__(
        self, address: str, handler: type[BaseHTTPRequestHandler], tls: ssl.SSLContext | None = None
    ) -> None:
        host, _, port = address.rpartition(":")
        self.address_family = socket.AF_INET6 if "[" in host else socket.AF_INET
        try:
            super().__init__((host.strip("[]"), int(port)), handler)
        except OSError as error:
            raise InputError(f"cannot listen at {address}: {error.strerror or error}") from None
        if tls is not None:
            self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client may hang up
            super().handle_error(request, client_address)

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class Quiet(BaseHTTPRequestHandler):
    timeout: ClassVar[float] = 10

    def answer(self, code: int, body: bytes = b"", **headers: str) -> None:
        self.send_response(code)
        for name, value in (headers | {"Content_Length": str(len(body))}).items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        pass


class Status:
    def __init__(self, journal: Journal, mesh: Mesh, name: str) -> None:
        self._journal, self._mesh, self._name = journal, mesh, name
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def serve(self, address: str) -> Server:
        status = self

        class Handler(Quiet):
            def handle(self) -> None:
                """A client that trickles keeps its thread no longer than one that is silent."""
                limit = threading.Timer(self.timeout, self._hang_up)
                limit.daemon = True
                limit.start()
                try:
                    super().handle()
                finally:
                    limit.cancel()

            def _hang_up(self) -> None:
                with suppress(OSError):
                    self.connection.shutdown(socket.SHUT_RDWR)

            def do_GET(self) -> None:
                if (path := self.path.partition("?")[0]) == "/metrics":
                    self.answer(200, generate_latest(status._registry), Content_Type=CONTENT_TYPE_LATEST)
                elif path == "/":
                    policy = "default-src 'none'; style-src 'unsafe-inline'"
                    kind, page = "text/html; charset=utf-8", status.page().encode(errors="replace")
                    self.answer(200, page, Content_Type=kind, Content_Security_Policy=policy)
                else:
                    self.answer(404)

        return Server(address, Handler)

    def page(self) -> str:
        journal, free_bytes = self._journal, self._journal.free_bytes
        with journal.lock:
            began, planned, advice, traffic = journal.began, journal.planned, journal.advice, journal.traffic
            lead = f"{began.date}, {began.mode} mode." if began else ""
            lead += " It waits for its hours to begin." * (not journal.is_in_hours)
            if planned:
                lead += (
                    f" Last update {format_clock(planned.time_s)}: {planned.update.status.replace('_', ' ')}"
                )
                lead += f", by {', '.join(planned.team)}." if planned.team else "."
            faulty = [(name, state) for name, state in journal.detectors.items() if state != "ok"]
            scores = [
                (f"{s.quantity}, {QUANTITIES[s.quantity]}", s.ahead_min, *s.errors, s.readings)
                for s in journal.scorecard.scores()
            ]
            vitals = [
                *((f"Age of the last {of}, s", round(age_s)) for of, age_s in self._ages().items()),
                ("Free for its log, MB", None if free_bytes is None else free_bytes // 2**20),
            ]
            wrong = [(format_clock(each.time_s), each.fault, each.detail) for each in journal.wrong.values()]
            tables = [
                _table("Wrong now", ("Since", "Kind", "What"), wrong),
                _table("Signs of life", ("Of", "Value"), vitals),
                _table("Neighbours", ("Region", "In reach", "Same settings"), self._neighbours()),
                _table(
                    "Advice",
                    ("Link", "veh/h or km/h", "State"),
                    [(link, advice.values.get(link), state) for link, state in advice.states.items()]
                    if advice
                    else [],
                ),
                _table(
                    "Latest faults",
                    ("Time", "Kind", "What"),
                    [
                        (format_clock(each.time_s), each.fault, each.detail)
                        for each in reversed(journal.troubles)
                    ],
                ),
                _table(
                    f"Faulty detectors: {len(faulty)} of {len(journal.detectors)}",
                    ("Detector", "State"),
                    faulty,
                ),
                _table(
                    "Mean error today",
                    ("Of", "Minutes ahead", *map(str.capitalize, SOURCES), "Readings"),
                    scores,
                ),
                _table(
                    f"Traffic in the 5 minutes from {format_clock(traffic.time_s)}" if traffic else "Traffic",
                    (
                        "Link",
                        "Vehicles, estimated",
                        "Flow read, veh/h",
                        "forecast",
                        "Density read, veh/km",
                        "forecast",
                    ),
                    self._links(),
                ),
            ]
        title = escape(f"Region {self._name}")
        return (
            f'<!DOCTYPE html><html lang="en"><meta charset="utf-8"><meta http-equiv="refresh" content="30">'
            f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1><p>{escape(lead)}</p>"
            f'{"".join(tables)}<p><a href="metrics">Metrics</a></p></html>'
        )

    def collect(self) -> list[Metric]:
        free = _metric("log_free_bytes", "On the disk that holds the log", "", [(self._journal.free_bytes,)])
        with self._journal.lock:
            return [*self._metrics(), free]

    def _ages(self) -> dict[str, float]:
        """By the clock, so that they grow when the region itself is stuck."""
        journal, now = self._journal, self._journal.now()
        return {"reading": abs(now - journal.read_at), "plan": abs(now - journal.planned_at)}

    def _metrics(self) -> Iterator[Metric]:
        journal, links = self._journal, self._links()
        states, advice, planned = Counter(journal.detectors.values()), journal.advice, journal.planned
        is_control = bool(journal.began and journal.began.mode == "control")
        yield _metric("control", "1 if it writes rates, and 0 in shadow mode", "", [(is_control,)])
        yield _metric("in_hours", "1 during its hours of control", "", [(journal.is_in_hours,)])
        for of, age_s in self._ages().items():
            yield _metric(f"{of}_age_seconds", f"Since the last {of}, or else the start", "", [(age_s,)])
        wrong = Counter(dict.fromkeys(_LASTING, 0))
        wrong.update(each.fault for each in journal.wrong.values())
        yield _metric("wrong", "Faults that last", "kind", wrong.items())
        yield _metric(
            "detectors", "Detectors, by their last sample", "state", [(s, states[s]) for s in STATES]
        )
        rows: Iterable[Sequence[Any]] = ((name, state == "ok") for name, state in journal.detectors.items())
        yield _metric("detector_ok", "1 if its last sample was sound", "detector", rows)
        yield _metric("estimated_vehicles", "On a link or in its queue", "link", (row[:2] for row in links))
        for name, column in (("flow_veh_h", 2), ("density_veh_km", 4)):
            rows = (
                (row[0], of, row[column + i]) for row in links for i, of in enumerate(("read", "forecast"))
            )
            yield _metric(name, "Over the last five minutes", "link source", rows)
        rows = (
            (score.quantity, f"{score.ahead_min:g}", source, error)
            for score in journal.scorecard.scores()
            for source, error in zip(SOURCES, score.errors, strict=True)
        )
        yield _metric("forecast_error", "Mean absolute error today", "quantity ahead_min source", rows)
        rows = [(link, advice.states[link], value) for link, value in advice.values.items()] if advice else []
        yield _metric("advice", "A meter's veh/h or a sign's km/h", "link state", rows)
        rows = ((name, in_reach and agrees) for name, in_reach, agrees in self._neighbours())
        yield _metric("neighbour_up", "1 if it is in reach, with the same settings", "neighbour", rows)
        yield _metric(
            "team", "Regions that made the last plan", "", [(len(planned.team),)] if planned else []
        )
        rows = [(planned.update.solve_seconds,)] if planned else []
        yield _metric("plan_seconds", "Wall time of the last update", "", rows)
        for what, label in (("update", "status"), ("fault", "kind")):
            rows = ((kind, count) for (of, kind), count in journal.counts.items() if of == what)
            yield _metric(f"{what}s", "Since the start", label, rows, "counter")
        rows = ((*key, count) for key, count in dict(self._mesh.refused).items())
        yield _metric("refused", "Connections and messages", "sender cause", rows, "counter")

    def _neighbours(self) -> list[tuple[str, bool, bool | None]]:
        mesh = self._mesh
        direct = {name: route.standing for name, route in mesh.routes.items() if len(route.path) == 1}
        return [
            (name, name in direct, direct[name].terms == mesh.standing.terms if name in direct else None)
            for name in mesh.standing.neighbours
        ]

    def _links(self) -> list[tuple[Any, ...]]:
        """Each one's estimate, and its flow and density as read and as last forecast."""
        began, traffic = self._journal.began, self._journal.traffic
        if began is None or traffic is None:
            return []
        gaps: list[float | None] = [None] * len(traffic.vehicles)
        expected = State(gaps, gaps)
        for forecast in self._journal.forecasts:
            if 0 <= (block := round((traffic.time_s - forecast.first_s) / BLOCK_S)) < len(forecast.blocks):
                expected = forecast.blocks[block]
        flows = traffic.read.flow_veh_h, expected.flow_veh_h
        densities = traffic.read.density_veh_km + gaps, expected.density_veh_km + gaps
        return list(zip(began.mainline + began.sources, traffic.vehicles, *flows, *densities, strict=False))


def _metric(name: str, help_: str, labels: str, rows: Iterable[Sequence[Any]], kind: str = "gauge") -> Metric:
    """A row is the labels' values, and then the metric's."""
    metric = Metric(f"rampmesh_{name}", help_, kind)
    for *values, value in rows:
        if value is not None and not math.isnan(value):
            sample = metric.name + "_total" * (kind == "counter")
            metric.add_sample(sample, dict(zip(labels.split(), values, strict=True)), float(value))
    return metric


def _table(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def text(value: Any) -> str:
        if value is None or value != value:
            return "–"
        if isinstance(value, bool):
            return "yes" if value else "no"
        return f"{round(value, 1):g}" if isinstance(value, float) else escape(str(value))

    lines = ["".join(f"<th>{name}</th>" for name in header)]
    lines += ["".join(f"<td>{text(value)}</td>" for value in row) for row in rows]
    body = f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>" if rows else "<p>None.</p>"
    return f"<h2>{escape(title)}</h2>{body}"
