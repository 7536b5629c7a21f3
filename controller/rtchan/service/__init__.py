"""The life of a channel. Time is an argument, and effects are returned as steps."""
