"""From `region split` to a report, and a rehearsal."""

import json
import shutil
import stat
import tomllib
from contextlib import closing

import numpy as np
import pytest

pytest.importorskip("zmq")
parser = pytest.importorskip("prometheus_client.parser")

import tomli_w  # noqa: E402

import rampmesh  # noqa: E402
from rampmesh.cli.main import main  # noqa: E402
from rampmesh.plants.live.web import Site  # noqa: E402
from rampmesh.regions.service import Region  # noqa: E402
from rampmesh.regions.status import Status  # noqa: E402
from rampmesh.results import region_log as log  # noqa: E402

WINDOW = ["--from", "07:10", "--to", "08:10"]
HOSTILE = "<b>km-0"


@pytest.fixture(scope="module")
def split(tmp_path_factory):
    """One region with a day of history, and that day's readings, which end at 07:45."""
    folder = tmp_path_factory.mktemp("regions")
    road = rampmesh.convert("commute", out=folder / "road")
    day = rampmesh.run(road, controller="none")
    rows, steps = ["station_id,time,flow_veh_h,speed_km_h"], round(300 / day.dt_s)
    stations = {HOSTILE if link.id == "km-0" else link.id: link for link in day.links}
    for column, (station, link) in enumerate(stations.items()):
        for block in range(15 if station != HOSTILE else 3):
            flow, count = (series[block * steps :][:steps, column].mean() for series in day.trace[1::-1])
            flow = flow * 3600 / day.dt_s * (1 + 0.001 * (block % 3))
            speed = "" if link.is_source else flow * link.length_km / count
            rows.append(
                f"{station},2026-03-02 {6 + (block + 6) // 12}:{(block + 6) % 12 * 5:02},{flow},{speed}"
            )
    (folder / "readings.csv").write_text("\n".join(rows))
    table = "\n".join(f"{station},{link.id}" for station, link in stations.items())
    (folder / "road/station.csv").write_text(f"station_id,link_id\n{table}")
    arguments = [str(folder / "road"), "--history", str(folder / "road"), "--agents", "1", *WINDOW]
    assert main(["region", "split", *arguments, "--out", str(folder / "split")]) == 0
    edit(folder / "split/r1/region.toml", field={"replay": [str(folder / "readings.csv")]}, status=None)
    return folder / "split/r1"


def edit(path, **changes):
    content = tomllib.loads(path.read_text()) | changes
    path.write_text(tomli_w.dumps({key: value for key, value in content.items() if value is not None}))
    return path


@pytest.fixture(scope="module")
def served(split):
    region = Region(split / "region.toml")
    region.serve()
    return region, list(log.read_log(split / "log/2026-03-02.jsonl"))


def test_a_replay_plans_until_its_readings_end(served):
    lines = served[1]
    statuses = [line.update.status for line in lines if isinstance(line, log.Planned)]
    assert statuses == ["completed"] * 5 + ["no_readings"]
    assert "blind" in [line.fault for line in lines if isinstance(line, log.Trouble)]
    advice = [line for line in lines if isinstance(line, log.Advice) and line.values]
    assert set(advice[0].states.values()) == {"advised"} and set(advice[-1].states.values()) == {"unseen"}


def test_history_alone_is_exact_on_its_own_day_and_persistence_is_not(served):
    scores = [score for score in served[0].journal.scorecard.scores() if score.ahead_min == 15]
    assert [score.quantity for score in scores] == list(log.QUANTITIES)
    for score in scores[:2]:
        forecast, history, persistence = score.errors
        assert history < 0.003 * score.mean_read and forecast < persistence


def test_errors_are_scored_on_the_same_readings():
    card = log.Scorecard()
    card.hear(log.Forecast(0, 0, [log.State([10, 10], [1, 1])], log.State([16, None], [1, 1])))
    card.hear(log.Traffic(0, log.State([11, 99], [None, None]), log.State([14, 14], [1, 1]), [0, 0], {}))
    assert card.scores() == [("mainline flow", 5, 1, 11, (1, 3, 5))]


def test_the_report_reads_a_log_that_a_crash_cut_short(served, split, tmp_path):
    path = tmp_path / "2026-03-02.jsonl"
    path.write_bytes((split / "log" / path.name).read_bytes()[:-20])
    [page] = rampmesh.report(tmp_path)
    text = page.read_text()
    assert all(words in text for words in ("History alone", "Persistence", "&lt;b&gt;km-0"))
    assert page.name == "2026-03-02.html" and HOSTILE not in text
    path.write_text(path.read_text().replace('"format_version":1', '"format_version":2'))
    with pytest.raises(rampmesh.InputError, match="line 1"):
        rampmesh.report(path)


def test_the_status_page_and_the_metrics_can_only_be_read(served):
    region = served[0]
    with closing(Status(region.journal, region.mesh, HOSTILE).serve("127.0.0.1:0")) as server:
        site = Site(f"http://127.0.0.1:{server.server_address[1]}/")
        page, metrics = (site.call(60, below=path).answer().body.decode() for path in ("", "/metrics"))
        assert site.call(60, "POST").answer().status == 501
    assert "shadow mode" in page and "Persistence" in page and HOSTILE not in page
    families = {family.name: family.samples for family in parser.text_string_to_metric_families(metrics)}
    assert {s.labels["status"]: s.value for s in families["rampmesh_updates"]} == {
        "completed": 5,
        "no_readings": 1,
    }
    assert HOSTILE in {sample.labels["detector"] for sample in families["rampmesh_detector_ok"]}
    assert {sample.labels["source"] for sample in families["rampmesh_forecast_error"]} == set(log.SOURCES)


IRIS = {"url": "http://127.0.0.1:9/iris", "user": "us", "password_file": "p", "write_rates": True}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lisen": "a"}, "unknown field `lisen`"),
        ({"listen": "7400"}, "listen: '7400' is not HOST:PORT"),
        ({"timezone": "Central"}, "timezone: 'Central' is not a time zone"),
        ({"format_version": 2}, "reads format 1"),
        ({"settings": {"update": -1}}, "settings.update: -1 must be above zero"),
        ({"settings": {"agents": 2}}, "settings.agents: is not a setting"),
        ({"settings": {"devices": "both"}, "iris": IRIS}, "IRIS's locks set no signs"),
        ({"iris": IRIS}, "a replay cannot set real meters"),
        ({"field": {}}, "give either `feed`"),
        ({"neighbours": {"r2": {"address": "127.0.0.1:9", "public_key": "r2.pub"}}}, "borders on no region"),
    ],
)
def test_a_mistake_in_the_file_is_named(split, tmp_path, capsys, changes, message):
    path = edit(shutil.copytree(split, tmp_path / "r1") / "region.toml", **changes)
    assert main(["region", "serve", str(path)]) == 2
    assert message in (error := capsys.readouterr().err) and str(path) in error


def test_keys_are_secret_and_never_replaced_nor_is_an_edited_file(tmp_path):
    splitting = ["region", "split", "commute", "--agents", "3", "--out", str(tmp_path)]
    assert main(splitting) == main(["region", "keys", str(tmp_path)]) == 0
    edit(tmp_path / "r2/region.toml", timezone="America/Chicago")
    files = [*tmp_path.glob("*/*.key"), *tmp_path.glob("*/*.pub"), tmp_path / "r2/region.toml"]
    before = [file.read_bytes() for file in files]
    assert main(splitting) == main(["region", "keys", str(tmp_path / "r2/region.toml")]) == 0
    assert [file.read_bytes() for file in files] == before
    assert sorted(file.name for file in files if file.parent.name == "r1") == ["r1.key", "r1.pub", "r2.pub"]
    assert stat.S_IMODE((tmp_path / "r1/r1.key").stat().st_mode) == 0o600
    assert (tmp_path / "r1/r2.pub").read_bytes() == (tmp_path / "r2/r2.pub").read_bytes()


def test_a_rehearsal_saves_delay_and_writes_a_result_folder(tmp_path):
    flags = ["--agents", "2", "--in-one-process", "--schedule", "sync", "--from", "07:20", "--to", "08:00"]
    assert main(["region", "rehearse", "commute", *flags, "--out", str(tmp_path), "--no-report"]) == 0
    result = rampmesh.read_result(tmp_path)
    assert result.delay_veh_h < result.no_control.delay_veh_h and not result.faults
    assert [sorted(update.agents) for update in result.updates] == [["r1", "r2"]] * 4 and result.prices
    rates = result.controls[np.isfinite(result.controls)]
    assert np.allclose(rates, rates.round()) and rates.min() >= 240
    assert json.loads((tmp_path / "summary.json").read_text())["settings"]["devices"] == "meters"
