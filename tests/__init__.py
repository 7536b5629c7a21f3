"""The tests mirror the package; those in lab/ need root."""
