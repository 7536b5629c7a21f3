"""The `rtchan` command."""
