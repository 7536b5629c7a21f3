"""Brings what an earlier release stored up to this release's format, one version at a time.

A migration works on a channel's JSON and not on the model's classes, because those can read only
the current format. The same list therefore serves both stores:

- An SQLite database is migrated in one transaction when it is opened, and a backup when it is
  restored. A backup file itself is never changed.
- In etcd only the leader may write, and during an upgrade it may still be of the earlier release.
  So each member migrates channels in memory as it reads them. The first write of an upgraded
  leader then stores the migrated channels and the new version together.

A migration that fails changes nothing. To change how a channel is stored:

1. Raise `FORMAT_VERSION` in `store/interface.py`, and append a `Migration` to `MIGRATIONS`. It
   needs no `rewrite_channel` if the format only adds fields with defaults.
2. Give the format a new folder in `tests/stored/`, put a `network.yaml` in it, and fill it with
   `scripts/isolated python -m tests.stored.write FOLDER`. Never write an older folder again.
3. Update `tests/store/test_format.py`, and the table in docs/compatibility.md.
"""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

from rtchan.store import codec
from rtchan.store.interface import FORMAT_VERSION, StoreError

StoredChannel = dict[str, Any]
"""A channel's JSON object, as `codec` wrote it in some format."""


class Migration(NamedTuple):
    """What turns data of one format into data of the next."""

    from_version: int
    rewrite_channel: Callable[[StoredChannel], StoredChannel] | None = None
    """Is given each stored channel, ended ones too. None if channels can be read as they stand."""


MIGRATIONS = [
    # Format 2 adds fields to a channel, its request and its match, whose defaults suit older ones.
    # They hold the class in which the source paces, a tree's members that are cut off, source ports
    # and ranges, the way back, and a fixed route. It also stores stations and switches' abilities.
    Migration(from_version=1),
]
"""One for each format before FORMAT_VERSION, oldest first."""


class MigrationError(StoreError):
    """A stored channel cannot be brought to the current format."""


def migrate_channel(text: str, version: int) -> str:
    """Turn the text of a channel that was stored in format `version` into the current format.

    A rewritten channel is decoded once as a check, so that a faulty migration cannot replace good
    data with data that no release reads.
    """
    rewrites = [
        migration.rewrite_channel
        for migration in MIGRATIONS
        if migration.from_version >= version and migration.rewrite_channel
    ]
    if not rewrites:
        return text
    try:
        fields = json.loads(text)
        for rewrite in rewrites:
            fields = rewrite(fields)
        return codec.encode(codec.decode(json.dumps(fields)))
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:100]
        raise MigrationError(
            f"a stored channel cannot be brought from format {version} to format {FORMAT_VERSION}"
            f" ({cause}); nothing was changed, so the rtchan that stored it can still be used"
        ) from error
