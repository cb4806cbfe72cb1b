"""The system's errors in plain words, the same on every system."""

import os
import socket

# Windows gives most of these errno 22, "invalid argument", and says the rest in its own language.
_BY_CLASS: dict[type[OSError], str] = {
    ConnectionRefusedError: "connection refused",
    ConnectionResetError: "connection reset by peer",
    ConnectionAbortedError: "connection aborted",
}
_BY_WINDOWS_CODE = {
    64: "connection reset by peer",
    121: "connection timed out",
    1225: "connection refused",
    1231: "network is unreachable",
    1232: "no route to host",
    1236: "connection aborted",
    10048: "address already in use",
    10049: "cannot assign requested address",
    10051: "network is unreachable",
    10060: "connection timed out",
    10065: "no route to host",
}
_FIRST_WINSOCK_CODE = 10_000


def plain_cause(error: OSError) -> str:
    """Return a short phrase in lower case, without the address that asyncio adds."""
    windows_code = getattr(error, "winerror", None)
    number = windows_code or error.errno or 0
    if phrase := _BY_CLASS.get(type(error)):
        return phrase
    if windows_code or number >= _FIRST_WINSOCK_CODE:
        phrase = _BY_WINDOWS_CODE.get(number)
    elif number > 0 and not isinstance(error, socket.gaierror):  # whose numbers are no errno
        phrase = os.strerror(number).lower()
    text = phrase or str(error.strerror or error).rstrip(".") or type(error).__name__
    return text[0].lower() + text[1:] if error.strerror else text
