"""What a target cannot express: either refused, or approximated where the user has allowed that."""

from dataclasses import dataclass, field


class Inexpressible(Exception):
    """The caller, which has the source text, turns this into a diagnostic."""

    def __init__(self, line: int, message: str, remedy: str) -> None:
        super().__init__(message)
        self.line, self.message, self.remedy = line, message, remedy


@dataclass
class Concessions:
    """The approximations that an export has made, for its header."""

    allowed: bool
    made: list[str] = field(default_factory=list)

    def make(self, line: int, obstacle: str, approximation: str) -> None:
        if not self.allowed:
            raise Inexpressible(line, obstacle, f"export with --approximate to {approximation}")
        if (note := f"Approximate: {obstacle}; the choice was to {approximation}.") not in self.made:
            self.made.append(note)
