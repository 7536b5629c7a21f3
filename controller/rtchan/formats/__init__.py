"""What users write and read: network files, request tables, JSON."""
