"""What a repeated experiment reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One of our figures beside the published one. `note` says what differs in the inputs."""

    experiment: str
    quantity: str
    published: str
    ours: str
    note: str = ""
