"""Reports, plots and tables of results, whether these are in memory or in folders."""

import logging
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..formats.files.folders import check_writable, staged_folder
from ..formats.files.ownership import REPORT_PART
from ..formats.files.tables import write_table
from ..results.comparison import Comparison, Contender, kept_folder
from ..results.reader import read_result
from ..results.region_log import log_files
from ..results.result import Result
from ..results.run_folder import SPLIT_CONTROLS, write_result
from ..results.summary import find_summary, read_summary
from ..results.typed_json import revive
from ..settings import Settings
from .answer import runs_document
from .charts import Document, numbered
from .comparison import comparison_document
from .page import render
from .region import region_document
from .runs import default_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

File = str | os.PathLike[str]
Source = Result | Comparison | File

PAGE = "report.html"
FORMATS = ("html", "png", "svg", "pdf", "csv")
_TRAFFIC_INTERVAL_MIN = 5.0  # a row for each step would not fit in a spreadsheet
_PRINT_DPI = 200  # a figure is 10 inches wide, so this is 300 across a journal's page
_OWN_PAGES = ("appraisal", "measurement", "validation")  # results whose modules are slow to import
_OWN_FILES = re.compile(rf"report(\.html|{REPORT_PART})")


def report(
    *results: Source,
    out: File | None = None,
    format: str | Iterable[str] = "html",
    labels: Sequence[str] | None = None,
    units: str = "auto",
) -> list[Path]:
    """Write the report of some results or result folders, and return the files written.

    `out` is the page's file or a folder; by default the result's folder, or the current one if there is no
    single such. `format` is any of html, png, svg, pdf and csv. `labels` name the runs, in order.
    `units` is km or miles; by default those that the run was given, or that its scenario's file used.
    """
    kinds = _formats(format)
    page = _page_path(results, out)
    check_writable(page.parent)
    loaded, document = _load(results, labels, units)
    if "csv" in kinds and not loaded:
        raise InputError("csv is for single runs; a study's folder has its table already", place="--format")
    with staged_folder(page.parent, shared=True) as stage:
        if "html" in kinds:
            (stage / page.name).write_bytes(render(document))
        if pictures := [kind for kind in kinds if kind not in ("html", "csv")]:
            _write_plots(document, stage / page.stem, pictures)
        if "csv" in kinds:
            _write_tables(loaded, stage / page.stem)
        names = sorted(os.listdir(stage), key=lambda name: (name != page.name, name))
    return [page.parent / name for name in names]


def plots(*results: Any, labels: Sequence[str] | None = None, units: str = "auto") -> Mapping[str, "Figure"]:
    """A result's plots as Matplotlib figures, by name: `plots(result)["speed"]`.

    It takes what `report` takes, or else one result of `scale`, `calibrate`, `assign`, `route`,
    `design_signals` or `solve_due`.
    """
    from .kinds import figures_of
    from .static import figures

    own = figures_of(results[0]) if len(results) == 1 else None
    return own or figures(_load(results, labels, units)[1].charts)


def document_of(result: Source) -> Document:
    return _load([result], None)[1]


def save(result: Result, out: File, *, with_report: bool) -> None:
    """Write a result folder, all or nothing. A report that fails is left out, and spares the result."""
    failure = None
    with staged_folder(out, [SPLIT_CONTROLS, *report_files(out)]) as folder:
        write_result(result, folder)
        try:
            if with_report:
                (folder / PAGE).write_bytes(render(document_of(result)))
        except Exception as error:
            (folder / PAGE).unlink(missing_ok=True)
            failure = error
    if failure is not None:
        _go_without_report(out, failure)


def add_report(out: File) -> None:
    """Give a study that has been saved its report."""
    try:
        report(out)
    except (InputError, MemoryError) as error:
        _go_without_report(out, error)


def _go_without_report(out: File, error: Exception) -> None:
    if not isinstance(error, OSError | InputError | MemoryError):
        raise error
    cause = getattr(error, "strerror", None) or str(error) or "out of memory"
    text = "warning: the result is saved without its report (%s); `rampmesh report %s` makes it"
    logging.getLogger("rampmesh").warning(text, cause, os.fspath(out))


def report_files(folder: File) -> list[str]:
    """What a report left in a folder, which a new result there makes untrue."""
    if not os.path.isdir(folder):
        return []
    return [path.name for path in Path(folder).glob("report*") if _OWN_FILES.fullmatch(path.name)]


def _formats(format: str | Iterable[str]) -> list[str]:
    kinds = [kind.strip(" .").lower() for kind in (format.split(",") if isinstance(format, str) else format)]
    if unknown := [kind for kind in kinds or [""] if kind not in FORMATS]:
        raise InputError(f"{unknown[0]!r} is not one of {', '.join(FORMATS)}", place="--format")
    return kinds


def _page_path(results: Sequence[Source], out: File | None) -> Path:
    if out is None:
        if len(results) == 1 and (logs := _logs(results[0])):
            return logs[-1].with_suffix(".html")
        is_folder = len(results) == 1 and isinstance(results[0], str | os.PathLike)
        return (find_summary(results[0]).parent if is_folder else Path()) / PAGE  # type: ignore[arg-type]
    path, suffix = Path(out), Path(out).suffix.lower()[1:]
    if path.is_dir() or suffix not in (*FORMATS, "htm"):
        return path / PAGE
    if suffix not in ("html", "htm"):
        raise InputError(
            f"give an .html file or a folder; --format {suffix} writes such files there", out, "--out"
        )
    return path


def _load(
    sources: Sequence[Source], labels: Sequence[str] | None, units: str = "auto"
) -> tuple[dict[str, Result], Document]:
    Settings(units=units)  # which checks them
    if not sources:
        raise InputError("give at least one result or result folder")
    if labels is not None and (len(labels) != len(sources) or len(set(labels)) != len(labels)):
        raise InputError(f"give one for each of the {len(sources)} results, all different", place="--label")
    studies = [_study(source, units) for source in sources]
    places = [place for place, study in enumerate(studies) if study is None]
    runs: list[Any] = [sources[place] for place in places]
    results = [_in(units, run if isinstance(run, Result) else read_result(run)) for run in runs]
    folders = [None if isinstance(run, Result) else find_summary(run).absolute().parent.name for run in runs]
    names = [labels[place] for place in places] if labels else default_labels(results, folders)
    documents = [runs_document(results, names, are_own=bool(labels))] if results else []
    for place, study in enumerate(studies):
        if study is not None:
            documents.append(replace(study, title=labels[place]) if labels else study)
    return dict(zip(names, results, strict=True)), _bound(documents)


def _in(units: str, result: Result) -> Result:
    return result if units == "auto" else replace(result, settings={**result.settings, "units": units})


def _logs(source: Source) -> list[Path]:
    """The days of a region's log, if it is one."""
    if isinstance(source, str | os.PathLike) and not os.path.exists(Path(source, "summary.json")):
        return log_files(source)
    return []


def _study(source: Source, units: str) -> Document | None:
    """The report of a comparison, or of a folder that `scale` or `compare` wrote; None for a single run."""
    if isinstance(source, Result | Comparison):
        return comparison_document(source) if isinstance(source, Comparison) else None
    if (name := type(source).__name__.lower()) in _OWN_PAGES:
        return getattr(import_module(f".{name}", __package__), f"{name}_document")(source, units)
    if not isinstance(source, str | os.PathLike):
        cause = "give a result of run, plan or compare, or its folder; `plots` takes any other result alone"
        raise InputError(f"there is no report of this {type(source).__name__}: {cause}")
    if logs := _logs(source):
        return region_document(logs[-1])
    path = find_summary(source)
    summary = read_summary(path)
    try:
        if (kind := summary.get("kind")) in ("measure", "validate"):
            raise InputError(f"`rampmesh {kind}` writes its page itself, from the readings; run that again")
        if kind == "alternatives":
            from ..results.appraisal import read_appraisal
            from .appraisal import appraisal_document

            return appraisal_document(read_appraisal(summary, path.parent), units)
        if kind == "scale":
            from .scaling import Scaling, scaling_document  # which loads Matplotlib

            return scaling_document(revive(Scaling, summary, "summary"))
        if summary.get("kind") == "compare":
            comparison = revive(Comparison, summary, "summary")
            if not comparison.runs:
                raise InputError("damaged: there are none", place="summary.runs")
            return comparison_document(comparison, partial(_kept_result, comparison, path.parent, units))
    except InputError as error:
        raise InputError(error.cause, error.file or path, error.place) from None
    return None


def _kept_result(comparison: Comparison, folder: Path, units: str, run: Contender) -> Result | None:
    """The figures stand without it: a user may have deleted it, or a later run replaced it."""
    if not ((kept := kept_folder(comparison, run)) and (folder / kept / "summary.json").exists()):
        return None
    result = read_result(folder / kept)
    return _in(units, result) if math.isclose(result.delay_veh_h, run.delay_veh_h, abs_tol=1e-9) else None


def _bound(documents: Sequence[Document]) -> Document:
    if len(documents) == 1:
        return documents[0]
    sections = []
    for number, part in enumerate(documents, start=1):
        first = replace(part.sections[0], title=part.title)
        sections += numbered([first, *part.sections[1:]], "Part", number)
    return Document("; ".join(part.title for part in documents), f"{len(documents)} parts", sections)


def _write_plots(document: Document, stem: Path, kinds: Sequence[str]) -> None:
    from .figures import save_figure
    from .static import draw

    for chart in document.charts:
        figure = draw(chart)
        for kind in kinds:
            save_figure(figure, f"{stem}-{chart.name}.{kind}", dpi=_PRINT_DPI)


def _write_tables(results: Mapping[str, Result], stem: Path) -> None:
    from ..results.frames import TABLES, traffic

    for name, make in TABLES.items():
        rows: list[Any] = []
        for label, result in results.items():
            columns = traffic(result, _TRAFFIC_INTERVAL_MIN) if name == "traffic" else make(result)
            rows += [(label, *row) for row in zip(*columns.values(), strict=True)]
        if rows:
            write_table(f"{stem}-{name}.csv", ("label", *columns), rows)
