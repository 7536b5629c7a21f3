"""What `--explain` prints."""

MOST_LINES = 300
"""Of one explanation."""


class Explanation:
    """Writes an explanation, up to a length that can be read. False if none was asked for."""

    def __init__(self, lines: list[str] | None = None) -> None:
        self._lines = lines
        self._told = 0

    def __bool__(self) -> bool:
        return self._lines is not None

    def tell(self, line: str) -> None:
        self._told += 1
        if self._lines is not None and self._told <= MOST_LINES:
            self._lines.append(line)

    def end(self, *lines: str) -> None:
        """The outcome, which is never left out."""
        if self._lines is not None:
            if self._told > MOST_LINES:
                self._lines.append(f"… and {self._told - MOST_LINES} more lines")
            self._lines.extend(lines)
