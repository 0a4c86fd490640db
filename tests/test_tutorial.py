"""Follows docs/tutorial.md: saves its tables, and runs its commands and its Python as they are printed."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import rampmesh

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def test_the_tutorial_leads_to_a_report(tmp_path):
    environment = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    runners = {"sh": ["bash", "-e", "-c"], "python": [sys.executable, "-c"]}
    printed = ""
    for name, language, block in re.findall(r"(?:`(\S+)`\n\n)?```(\w+)\n(.*?)```", PAGE, re.DOTALL):
        if language == "csv":
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(block, encoding="utf-8")
            continue
        done = subprocess.run(
            [*runners[language], block], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{block}\n{done.stderr}"
        printed += done.stdout

    assert len(list((tmp_path / "valley").iterdir())) == 3
    for fact in ("4.3 km", "07:00 to 08:45", "108.6", "Harbour Street"):
        assert fact in PAGE
        assert fact in printed
    page = (tmp_path / "valley.html").read_text(encoding="utf-8")
    for folder in ("alinea", "agents"):
        result = rampmesh.read_result(tmp_path / folder)
        assert result.delay_veh_h < result.no_control.delay_veh_h
        assert f"{result.delay_veh_h:.1f}" in page.partition("<figure")[0]
    for file in ("agents/report.html", "figures/report-speed.pdf", "figures/report-links.csv", "queues.png"):
        assert (tmp_path / file).stat().st_size
