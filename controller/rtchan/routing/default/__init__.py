"""The default router to one host, which finds a route whenever one fits."""
