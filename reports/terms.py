"""What a controller knew and was allowed, and what is doubtful in the input. A report says these first."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..dynamics.scenario import Scenario
from ..formats.counts.profile import is_assumed
from ..formats.scenarios.suspects import warnings_of
from ..results.realism import Realism, in_words
from ..settings import is_table
from .charts import Cell, Table, Term
from .wording import counted

_OWN_MODELS = ("linknode", "priority", "capacity-drop", "breakdown")
_MOST_NAMED_DAYS = 3
_MOST_OPEN_WARNINGS = 8


def terms_of(settings: Mapping[str, Any], forecast: str, history: Sequence[str] = ()) -> list[Term]:
    """Whatever makes a saving look better than a road would see is marked."""
    plant, noise = settings.get("plant"), settings.get("noise")
    noisy = f", with noise {noise:g}" if noise else ""
    knew = Cell(f"a perfect forecast of the day{noisy}", "caution")
    if forecast == "history":
        days = ", ".join(history) if len(history) <= _MOST_NAMED_DAYS else counted(len(history), "day")
        knew = Cell("history only" + (f": {days}" if days else ""))
    if is_table(settings.get("controller", "")):
        knew = Cell("a fixed table of rates")
    saw = Cell(f"counts with noise {noise:g}") if noise else Cell("true counts", "caution")
    dead, sensors = settings.get("dead_loops"), settings.get("sensors", "auto")
    if sensors == "detectors" or (sensors == "auto" and (dead or plant not in _OWN_MODELS)):
        saw = Cell("detectors" + (f", {100 * dead:.3g} % of them dead" if dead else ""))
    devices = {"meters": "meters", "limits": "signs"}.get(settings.get("devices", ""), "meters and signs")
    used = Cell(f"ideal {devices}, with no rules", "caution")
    if settings.get("actuators") == "field":
        wait = settings.get("max_wait")
        used = Cell(f"{devices} under field rules" + (f", waits up to {wait / 60:.3g} min" if wait else ""))
    is_own = settings.get("model", "auto") in (plant, *(["auto"] if plant in _OWN_MODELS else []))
    road = Cell(f"{plant}, the controller's own model", "caution") if is_own else Cell(str(plant))
    return [
        Term("The controller knew", knew),
        Term("It saw", saw),
        Term("It could use", used),
        Term("The road was", road),
    ]


def demand_terms(scenario: Scenario) -> list[Term]:
    return [Term("The demand was", Cell("assumed: see the notes on the input", "caution"))] * is_assumed(
        scenario
    )


def joined(terms: Mapping[str, Sequence[Term]]) -> list[Term]:
    """The terms of several runs, by label. Those in which they differ name the runs."""
    merged = []
    for alike in zip(*terms.values(), strict=True):
        runs: dict[Cell, list[str]] = {}
        for label, term in zip(terms, alike, strict=True):
            runs.setdefault(term.value, []).append(label)
        text = "; ".join(f"{cell.text} ({' / '.join(labels)})" for cell, labels in runs.items())
        merged.append(alike[0] if len(runs) == 1 else Term(alike[0].title, Cell(text, "caution")))
    return merged


def findings(texts: Mapping[str, str]) -> list[Term]:
    return [Term(title, Cell(text)) for title, text in texts.items() if text]


def cautions(realisms: Iterable[Realism | None], troubles: Iterable[str]) -> list[Term]:
    """The last findings of a first screen: how true a calibrated road is, and all that calls for care."""
    trust, *warnings = in_words(realisms) or [""]
    care = " ".join([*filter(None, troubles), *(text.removeprefix("Warning: ") for text in warnings)])
    found = Term("The real road", Cell(trust)), Term("Take care", Cell(care, "caution"))
    return [term for term in found if term.value.text]


def warnings_table(scenario: Scenario) -> list[Table]:
    rows = [
        [text[:1].upper() + text[1:]] for text in dict.fromkeys((*warnings_of(scenario), *scenario.notes))
    ]
    title = f"Warnings and notes on the input ({len(rows)})"
    return [Table(title, (), rows, folded=len(rows) > _MOST_OPEN_WARNINGS)] if rows else []
