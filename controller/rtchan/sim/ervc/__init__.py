"""The Efficient Reservation Virtual Circuit protocol of Varvarigos and Sharma, in virtual time.

A source sends a SETUP along a call's path. Each link reserves a rate for the time in which the data
will pass, and may put the start off or lower the rate. The destination answers with an ACK. A
COMMIT ahead of the data gives back what was held in excess, REFRESH packets keep the reservation
alive, and a LAST ends it.

The baseline is IRVC, in which a link holds the rate from the moment that the SETUP arrives.
Sections, figures and one-letter symbols in this package are the paper's.
"""
