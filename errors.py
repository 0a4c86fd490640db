"""The one error that bad input raises."""

from os import PathLike


class InputError(ValueError):
    """Something the user gave is wrong. The message names file, place and cause."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, place: str | None = None) -> None:
        super().__init__(cause, file, place)  # all in args, so the error survives a trip between processes
        self.cause = cause
        self.file = str(file) if file else None
        self.place = place

    def __str__(self) -> str:
        text = ": ".join(part for part in (self.file, self.place, self.cause) if part)
        # A name from a file may hold a terminal's control codes, or a space that only looks like one.
        return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)
