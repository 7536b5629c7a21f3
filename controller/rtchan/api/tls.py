"""The certificate with which HTTP is served."""

import ssl

from rtchan.formats.settings import Settings
from rtchan.model.errors import InputError


def tls_context(
    settings: Settings, kind: type[ssl.SSLContext] = ssl.SSLContext
) -> ssl.SSLContext | None:
    """The TLS context that the settings ask for, or None for plain HTTP.

    Raises InputError if they name a certificate or a key that cannot be used.
    """
    if not settings.tls_cert:
        if settings.tls_key:
            raise InputError("RTCHAN_TLS_KEY needs RTCHAN_TLS_CERT")
        return None
    context = kind(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        files = " and ".join(filter(None, (settings.tls_cert, settings.tls_key)))
        raise InputError(
            f"RTCHAN_TLS_CERT: cannot load a certificate and its key from {files}: {error}"
        ) from None
    return context
