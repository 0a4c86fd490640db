import re
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import replace

import pytest

import rampmesh
from rampmesh.protocols import Fault
from rampmesh.runs.setup import Job

# Ids as users might really choose them, each of which means something to HTML, Plotly, TeX or a spreadsheet.
AWKWARD = {
    "north-4": "<b>x</b>",
    "on-north": "=1+1",
    "on-south": "</script><img src=a onerror=alert(1)>",
    "off-north": "%{y} &amp; $x^$",
}

OFF_THE_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-first-run",
]
PATIENCE_MS = 180_000


def renamed(scenario, names):
    def new(id_):
        return names.get(id_, id_)

    return replace(
        scenario,
        name="Pré <i>Sud</i>",
        links=tuple(replace(link, id=new(link.id)) for link in scenario.links),
        demands={new(id_): demand for id_, demand in scenario.demands.items()},
        splits={(new(a), new(b)): share for (a, b), share in scenario.splits.items()},
    )


@pytest.fixture(scope="session")
def controlled():
    """Three agents on a branching network with awkward names. They share this process, which spares Ray."""
    scenario = renamed(rampmesh.read_scenario("interchange"), AWKWARD)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Job, "is_distributed", False)
        result = rampmesh.run(scenario, from_="07:40", to="08:20", agents=3, schedule="sync")
    return replace(result, faults=(Fault(8 * 3600.0, "r2", "agent_lost", "it said <b>no</b>"),))


@pytest.fixture(scope="session")
def metered(controlled):
    return rampmesh.run(
        controlled.scenario, from_="07:40", to="08:20", controller="alinea", actuators="field"
    )


@pytest.fixture(scope="session")
def networked(controlled):
    """The same run, with a place and a corridor for each link."""
    links = {
        link.id: replace(
            link,
            corridor="<i>North</i>" if "north" in link.id or link.id in AWKWARD.values() else "South",
            geometry=((8 + index / 100, 50.0), (8.01 + index / 100, 50.01)),
        )
        for index, link in enumerate(controlled.scenario.links)
    }
    scenario = replace(controlled.scenario, links=tuple(links.values()))
    return replace(controlled, scenario=scenario, links=tuple(links[link.id] for link in controlled.links))


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (path := next(found, None)) is None:
        pytest.skip("there is no chromium on PATH; on Debian: apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFF_THE_NETWORK, timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def opened(browser):
    """Opens a file as a reader would. It must raise no error and ask the network for nothing."""

    @contextmanager
    def page_of(file, **device):
        # Far from UTC, where a time given to the browser as a number would be shifted.
        page = browser.new_page(offline=True, timezone_id="Asia/Kolkata", **device)
        page.set_default_timeout(PATIENCE_MS)
        troubles = []
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("dialog", lambda dialog: (troubles.append("a dialog"), dialog.dismiss()))
        page.on("request", lambda asked: re.match("file|data|blob", asked.url) or troubles.append(asked.url))
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-state=ready]")
        yield page
        page.close()
        assert troubles == []

    return page_of


@pytest.fixture
def printed():
    """Prints a page on A4, checks that nothing is lost at the right edge, and returns the PDF's text."""
    if shutil.which("pdftotext") is None:
        pytest.skip("there is no pdftotext on PATH; on Debian: apt-get install poppler-utils")

    def text_of(page, file):
        page.evaluate(
            """addEventListener("beforeprint", () => {
                const widest = [...document.querySelectorAll("table, .plot .main-svg")];
                window.rightmost = Math.max(...widest.map(each => each.getBoundingClientRect().right));
            })"""
        )
        page.pdf(path=file, format="A4")
        assert 600 < page.evaluate("rightmost") <= 703  # CSS pixels between margins of 12 mm
        boxes = subprocess.run(
            ["pdftotext", "-bbox", file, "-"], capture_output=True, check=True
        ).stdout.decode()
        assert all(float(w) < float(h) for w, h in re.findall(r'<page width="(.*?)" height="(.*?)"', boxes))
        assert max(map(float, re.findall(r'xMax="(.*?)"', boxes))) < 563  # points
        return " ".join(re.findall(r">([^<]*)</word>", boxes))

    return text_of
