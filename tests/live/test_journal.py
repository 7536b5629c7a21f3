from contextlib import closing

from rtchan.live.clock import Clock
from rtchan.live.journal import Journal, kept_records
from rtchan.store.sqlite import SqliteStore


def test_what_is_noted_while_the_store_is_waited_for_is_written_next(tmp_path):
    with closing(SqliteStore(tmp_path)) as store:
        journal, put_record = Journal(store, Clock(), 0), store.put_record

        def slow_put(*arguments):
            store.put_record = put_record
            put_record(*arguments)
            journal.keep("links", {"down": [2]})
            journal.announce("link_down", "later")

        store.put_record = slow_put
        journal.keep("links", {"down": [1]})
        journal.announce("link_down", "first")
        for _ in range(2):
            journal.write((), 1)
        assert [event.detail for event in store.events(0, 9)] == ["first", "later"]
        assert kept_records(store) == {"links": {"down": [2]}}
