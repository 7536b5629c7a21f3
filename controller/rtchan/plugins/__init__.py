"""Users' routers in files and packages: finding them, and running each in a process of its own."""
