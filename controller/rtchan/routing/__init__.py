"""Routers: each proposes hops, and admission decides."""
