"""The webhook's receiver. Its address and token are secrets: no message here may quote them."""

import base64
import contextlib
import http.client
import os
import re
import socket
import ssl
import threading
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from ...schemas.errors import SlowglowError
from ..tables.delimited import decode

URL_VARIABLE, TOKEN_VARIABLE = "SLOWGLOW_WEBHOOK_URL", "SLOWGLOW_WEBHOOK_TOKEN"

_CAUSES = {
    TimeoutError: "no answer in time",
    socket.gaierror: "its host is unknown",
    ConnectionRefusedError: "the connection was refused",
    ssl.SSLCertVerificationError: "its certificate is not trusted",
    ssl.SSLError: "TLS failed",
    ConnectionError: "the connection broke",
    http.client.HTTPException: "its answer is not HTTP",
}


class Failure(NamedTuple):
    cause: str
    worth_retrying: bool = True


@dataclass(frozen=True, repr=False)
class Receiver:
    secure: bool
    host: str
    port: int
    target: str
    authorization: str | None

    @staticmethod
    def configured(root: Path, file: str | None) -> "Receiver | None":
        """From the environment if that has an address, else from the file, if one is named."""
        url, token = (os.environ.get(name, "").strip() for name in (URL_VARIABLE, TOKEN_VARIABLE))
        if url:
            return _parse(url, token, f"{URL_VARIABLE}, {TOKEN_VARIABLE}")
        if not file:
            return None
        url, own_token = _read_secrets(root, Path(file))
        return _parse(url, own_token or token, file)

    def post(self, sequence: int, alert: str, timeout_s: float) -> Failure | None:
        """One attempt. Redirects are not followed, so the token goes nowhere else."""
        kind = http.client.HTTPSConnection if self.secure else http.client.HTTPConnection
        connection = kind(self.host, self.port, timeout=timeout_s)
        headers = {"Content-Type": "application/json", "Slowglow-Sequence": str(sequence)}
        headers |= {"User-Agent": "slowglow"}
        if self.authorization:
            headers["Authorization"] = self.authorization
        outcome: list[Failure | None] = []
        abandoned = threading.Event()

        def exchange() -> None:
            try:
                connection.connect()
                if not abandoned.is_set():
                    connection.request("POST", self.target, alert.encode(), headers)
                    with connection.getresponse() as response:
                        outcome.append(_judge(response.status))
            except Exception as error:  # whose own text may hold the address
                causes = (text for kind, text in _CAUSES.items() if isinstance(error, kind))
                outcome.append(Failure(next(causes, "it cannot be reached")))
            finally:
                connection.close()

        # A socket's time-out covers neither the name look-up nor an answer that trickles in.
        thread = threading.Thread(target=exchange, daemon=True)
        thread.start()
        thread.join(timeout_s)
        if outcome:
            return outcome[0]
        abandoned.set()
        if (open_socket := connection.sock) is not None:
            with contextlib.suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)
        return Failure(_CAUSES[TimeoutError])


def _judge(status: int) -> Failure | None:
    if 200 <= status < 300:
        return None
    if 300 <= status < 400:
        return Failure(f"HTTP {status}, a redirect, which is not followed", False)
    return Failure(f"HTTP {status}", status >= 500 or status in (408, 425, 429))


def _read_secrets(root: Path, path: Path) -> tuple[str, str]:
    if any(place.is_relative_to(root.resolve()) for place in (path, path.resolve())):
        raise SlowglowError(f"{path}: a web server may publish the survey's folder; move this out")
    try:
        values = tomllib.loads(decode(path, path.read_bytes()))
    except OSError as error:
        raise SlowglowError(f"{path}: cannot read the webhook's file ({error.strerror})") from None
    except tomllib.TOMLDecodeError:
        values = {}
    url, token = values.pop("url", None), values.pop("token", "")
    if values or not (isinstance(url, str) and isinstance(token, str)):
        raise SlowglowError(f'{path}: it must hold url = "…" and, at most, token = "…" (TOML)')
    return url.strip(), token.strip()


def _parse(url: str, token: str, origin: str) -> Receiver:
    receiver = None
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and re.fullmatch("[!-~]+", url):
            authorization = f"Bearer {token}" if token else None
            if parts.username and not token:
                pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
                authorization = f"Basic {base64.b64encode(pair.encode()).decode()}"
            secure = parts.scheme == "https"
            target = (parts.path or "/") + (parts.query and f"?{parts.query}")
            port = parts.port or (443 if secure else 80)
            receiver = Receiver(secure, parts.hostname, port, target, authorization)
    if receiver is None:
        raise SlowglowError(
            f"{origin}: the webhook's address must be an http or https URL in ASCII"
        )
    if not re.fullmatch("[ -~]*", token):
        raise SlowglowError(f"{origin}: the webhook's token must be one line of ASCII")
    return receiver
