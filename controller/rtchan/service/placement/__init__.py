"""Finding a channel a route and classes, or saying why there are none. Nothing here reserves."""
