"""The Efficient Reservation Virtual Circuit protocol of Varvarigos and Sharma, in virtual time.

A source sends a SETUP along a call's path. Each link reserves a rate for the time in which the data
will pass, and may put the start off or lower the rate. The destination answers with an ACK. A
COMMIT ahead of the data gives back what was held in excess, REFRESH packets keep the reservation
alive, and a LAST ends it.

The baseline is IRVC, in which a link holds the rate from the moment that the SETUP arrives.
Sections, figures and one-letter symbols in this package are the paper's.

The paper's sections are in these files:

- 2, the baseline: `OfferedCall.kind` in source.py.
- 3.1, the packets, time offsets and the destination's memory: messages.py and holder.py.
- 3.2, profiles, reserving ahead and negotiation: admission/profile.py, and `Relay` in holder.py.
- 3.3, the five call states: each machine's `transitions`.
- 3.4, rounding and uncertain delays: `Holder._window`.
- 4, Figures 9 to 13: bottleneck.py and reproduce/ervc.py.
- Appendix A, retries and time-outs: source.py and `Timing`.
- Appendix B, failures and recovery: `Relay.crash` and `World.fail`.

docs/papers.md has the main departures from the paper. These are the others:

- Calls of unknown duration are windows without an end in the profile, and not a sum S. The test is
  the same, and it also serves the paper's other option of holding from the start time.
- The timers that replace the sweeps run for (K+1)T at the source, from the sending of the last
  answered packet; for (K+2)T at the destination; and for (K+4)T at the nodes between.
- Data is simulated as a rate over time. So a node without a reservation answers COMMIT or REFRESH
  with REJ, where the paper's answers data, and it does not pass them on.
- Packet formats are not simulated. Each attempt has one number and each packet the whole path, in
  place of a VPI for each segment and a list of links that is rotated at each hop.
- Each call comes with its path, and retries keep it. The paper leaves routing open.
- Section 3.2 prints the time field of the inserted element with its sign reversed.
"""
