"""Singh's experiments on routing (chapter 4) and on discontinuous flux (chapter 5)."""

from pathlib import Path

from .findings import Finding
from .routing_dynamic import dynamic_experiments
from .routing_flux import flux_experiments
from .routing_static import static_experiments


def reproduce(folder: Path, data: Path | None, quick: bool) -> list[Finding]:
    return [
        *dynamic_experiments(folder, quick),
        *static_experiments(folder, quick),
        *flux_experiments(folder, quick),
    ]
