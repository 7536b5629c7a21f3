"""What `--explain` prints."""

MOST_LINES = 300
"""How many lines an explanation may have before its outcome."""


class Explanation:
    """Collects the lines in which a router explains itself, up to a length that can be read.

    It is false, and keeps nothing, if no explanation was asked for.
    """

    def __init__(self, lines: list[str] | None = None) -> None:
        self._lines = lines
        self._told = 0

    def __bool__(self) -> bool:
        return self._lines is not None

    def tell(self, line: str) -> None:
        """Add a line, or only count it if the explanation is full."""
        self._told += 1
        if self._lines is not None and self._told <= MOST_LINES:
            self._lines.append(line)

    def end(self, *lines: str) -> None:
        """Add the outcome, which is never left out."""
        if self._lines is not None:
            if self._told > MOST_LINES:
                self._lines.append(f"… and {self._told - MOST_LINES} more lines")
            self._lines.extend(lines)
