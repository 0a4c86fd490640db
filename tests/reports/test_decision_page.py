"""Follows docs/decision.md on I-210E, and reads its report in a browser and on paper."""

import re
import shlex
from pathlib import Path

import pytest

from rampmesh.cli.main import main

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "decision.md").read_text(encoding="utf-8")
SHORTER = {
    "*.gz --from": "*_0[67].txt.gz --from",
    "[236].txt.gz --each-day": "[26].txt.gz --iterations 3 --each-day",
    "13:00": "15:00",
    "21:00": "16:00",
    "road:1-9": "road:1-2",
    "road:101-103": "road:101",
    "--out decision": "--in-one-process --out decision",
}


def follow(page, data, folder, monkeypatch):
    monkeypatch.chdir(folder)
    Path("study.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1], encoding="utf-8")
    for line in re.findall("^rampmesh (.*)", page, re.MULTILINE):
        words = []
        for word in shlex.split(line):
            if word.startswith("../shared/data/"):
                words += sorted(map(str, data.glob(word.removeprefix("../shared/data/"))))
            else:
                words.append(str(ROOT / word) if word.startswith("docs/") else word)
        assert main(words) == 0, line
    return folder / "decision" / "report.html"


@pytest.mark.parametrize(
    "changes", [SHORTER, pytest.param({}, marks=pytest.mark.study)], ids=["short", "whole"]
)
def test_the_page_leads_to_a_report_that_answers(changes, data, opened, printed, tmp_path, monkeypatch):
    page = PAGE
    for old, new in changes.items():
        assert old in page
        page = page.replace(old, new)
    with opened(follow(page, data, tmp_path, monkeypatch), viewport={"width": 1280, "height": 900}) as report:
        titles = report.locator("h2").all_text_contents()
        findings = dict(
            zip(
                *(report.locator(f".findings {tag}").all_text_contents() for tag in ("dt", "dd")), strict=True
            )
        )
        verdict = report.locator(".verdict").text_content()
        drawn = report.locator(".plot").evaluate_all(
            "all => all.map(p => p.querySelectorAll('.trace, .hm image').length)"
        )
        text = printed(report, tmp_path / "decision.pdf")

    for section in re.findall(r"^\| .*\? \| ([^;|]*[^;| ])", PAGE, re.MULTILINE):
        assert section in titles
    assert all(drawn)
    assert re.search(r"\d\s±\s\d.* vehicle-hours a day", verdict)
    assert re.search(
        r"lose [\d,]+ vehicle-hours a day, worth \$[\d,]+ a year.*(Ave|Blvd|Dr|St).*, mi \d",
        findings["Bottlenecks"],
    )
    assert re.search(r"(Ave|Blvd|Dr|St)( \d)?, mi \d", findings["Which ramps"])
    assert "lose" in findings["Who pays"]
    assert re.search(r"against [\d,]+ on the median real day.*On 1 unseen day", findings["The real road"])
    for words in (
        "Benefit against cost",
        "whatever meters were running",
        "Planning-time index",
        "Trips from each entrance in figures",
    ):
        assert words in text
    if changes:
        assert "part of a peak" in findings["Take care"]
    else:
        assert "part of a peak" not in findings.get("Take care", "")
