"""What the shell offers for a parameter. Nothing is contacted to find out."""

import glob
import re

from click.shell_completion import BashComplete, CompletionItem, add_completion_class

from rtchan.formats.network.builtin import EXAMPLES
from rtchan.formats.network.files import ready_networks

_NETWORK_FILE = re.compile(r"[\w.+-]+\.(yaml|yml|json)")


def networks(begun: str) -> list[CompletionItem]:
    """Offer the built-in networks and the network files whose names start with `begun`.

    Bash offers words or files, never both. So when a name matches, the files are listed here.
    """
    names = [name for name in (*EXAMPLES.values(), *ready_networks()) if name.startswith(begun)]
    if not names:
        return [CompletionItem(begun, type="file")]
    found = sorted(glob.glob(f"{glob.escape(begun)}*"))
    names += [path for path in found if _NETWORK_FILE.fullmatch(path)]
    return [CompletionItem(name) for name in names]


class _Bash(BashComplete):
    """Completion for bash that joins words up again.

    Bash cuts words at `:` and `=`, which would make three arguments of `ring:5`.
    """

    def get_completion_args(self) -> tuple[list[str], str]:
        pieces, begun = super().get_completion_args()
        words: list[str] = []
        joins = False
        for piece in [*pieces, begun]:
            is_cut = bool(piece) and not piece.strip(":=")
            if words and (joins or is_cut):
                words[-1] += piece
            else:
                words.append(piece)
            joins = is_cut
        return words[:-1], words[-1]

    def format_completion(self, item: CompletionItem) -> str:
        """Give only what follows the last `:`, because bash replaces only that part."""
        return f"{item.type},{item.value.split(':')[-1] if self._is_cut else item.value}"

    def get_completions(self, args: list[str], incomplete: str) -> list[CompletionItem]:
        self._is_cut = ":" in incomplete
        return super().get_completions(args, incomplete)


def mend_bash() -> None:
    """Replace click's completion for bash with one that understands words like `ring:5`."""
    add_completion_class(_Bash)
