"""Each operation's place in HTTP, and the limits that both the server and the client go by."""

ROUTES = {
    "request": ("POST", "/v1/channels"),
    "list": ("GET", "/v1/channels"),
    "show": ("GET", "/v1/channels/{id}"),
    "modify": ("PATCH", "/v1/channels/{id}"),
    "release": ("DELETE", "/v1/channels/{id}"),
    "refresh": ("POST", "/v1/channels/{id}/refresh"),
    "join": ("POST", "/v1/channels/{id}/destinations"),
    "leave": ("DELETE", "/v1/channels/{id}/destinations/{host}"),
    "apply": ("POST", "/v1/apply"),
    "usage": ("GET", "/v1/usage"),
    "network": ("GET", "/v1/network"),
    "layout": ("GET", "/v1/network/layout"),
    "schedule": ("GET", "/v1/schedule"),
    "events": ("GET", "/v1/events"),
    "audit": ("POST", "/v1/audit"),
    "drain": ("POST", "/v1/network/drain"),
    "undrain": ("POST", "/v1/network/undrain"),
    "cluster": ("GET", "/v1/cluster"),
    "identity": ("GET", "/v1/identity"),
    "tokens": ("GET", "/v1/tokens"),
    "create_token": ("POST", "/v1/tokens"),
    "revoke_token": ("DELETE", "/v1/tokens/{name}"),
    "limits": ("GET", "/v1/limits"),
    "set_limit": ("PUT", "/v1/limits/{host}"),
}

METHODS_WITH_BODY = ("POST", "PUT", "PATCH")
"""These take their arguments as JSON in the body. The others take them in the query string."""

EVENT_STREAM = "/v1/events/stream"

MAX_PAGE = 1000
MAX_TABLE_ROWS = 1000
MAX_QUOTA_CHANNELS = 10**9


def http_url(host: str, port: int, tls: bool) -> str:
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
