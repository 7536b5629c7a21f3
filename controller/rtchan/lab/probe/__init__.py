"""`rtchan probe`: real packets through admitted channels, held against their bounds."""
