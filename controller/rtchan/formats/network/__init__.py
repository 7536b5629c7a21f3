"""Network files: reading, checking, summarising and drawing them."""
