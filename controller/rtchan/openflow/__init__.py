"""The switches: their rules, how the rules get there, and what is learnt from them."""
