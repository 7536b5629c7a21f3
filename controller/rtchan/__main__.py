"""`python -m rtchan`."""

from rtchan.cli.main import main

main()
