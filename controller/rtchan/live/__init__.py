"""The running controller: it decides, stores, applies, confirms, and only then replies."""
