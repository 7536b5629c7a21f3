"""Finds a claim in a report by its words."""


def assert_agrees(claims, *phrases):
    """Each phrase is in at least one claim, and every claim that has it came out as agreeing."""
    for phrase in phrases:
        chosen = [claim for claim in claims if phrase in claim.paper]
        assert chosen, f"no claim says {phrase!r}"
        assert [claim for claim in chosen if not claim.holds] == []
