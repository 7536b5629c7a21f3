"""What tests ask about the processes that they have started."""

from pathlib import Path


def parent_of(pid):
    """The parent's id, or None if the process has ended."""
    try:
        state, parent, *_ = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if state == "Z" else int(parent)
