"""One POST an alert. The address and token are secrets: no message here may quote them."""

import base64
import contextlib
import os
import re
import socket
import ssl
import threading
import time
import tomllib
from datetime import UTC
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from ....schemas.errors import SlowglowError
from ....schemas.followup import FollowupSettings
from .base import Failure, Receiver

if TYPE_CHECKING:
    import httpx

URL_VARIABLE, TOKEN_VARIABLE = "SLOWGLOW_WEBHOOK_URL", "SLOWGLOW_WEBHOOK_TOKEN"

_CAUSES = {
    TimeoutError: "no answer in time",
    socket.gaierror: "its host is unknown",
    ConnectionRefusedError: "the connection was refused",
    ssl.SSLCertVerificationError: "its certificate is not trusted",
    ssl.SSLError: "TLS failed",
}


class Webhook:
    def __init__(self, url: str, authorization: str | None) -> None:
        self._url, self._headers = url, {"Content-Type": "application/json"}
        self._headers |= {"User-Agent": "slowglow"}
        if authorization:
            self._headers["Authorization"] = authorization
        self._client: httpx.Client | None = None
        self.receiver = Receiver((url,))  # a new address may be only a new secret

    def send(self, sequence: int, alert: str, timeout_s: float) -> Failure | None:
        """No redirect is followed and no proxy used, so the token goes nowhere else."""
        import httpx

        if self._client is None:  # with the system's certificates, where httpx has its own
            self._client = httpx.Client(verify=ssl.create_default_context(), trust_env=False)
        client, abandoned = self._client, threading.Event()
        outcome: list[Failure | None] = []

        def unless_abandoned(*step: object) -> None:
            if abandoned.is_set():  # or this alert might arrive after later ones
                raise TimeoutError

        def exchange() -> None:
            try:
                with client.stream(
                    "POST",
                    self._url,
                    content=alert,
                    headers=self._headers | {"Slowglow-Sequence": str(sequence)},
                    timeout=timeout_s,
                    extensions={"trace": unless_abandoned},
                ) as answer:
                    outcome.append(_judge(answer.status_code, answer.headers.get("Retry-After")))
            except Exception as error:  # whose own text may hold the address
                outcome.append(Failure(_cause(error)))

        # httpx's time-outs cover neither the name look-up nor an answer that trickles in.
        thread = threading.Thread(target=exchange, daemon=True)
        thread.start()
        thread.join(timeout_s)
        if outcome:
            return outcome[0]
        abandoned.set()
        self.close()
        return Failure(_CAUSES[TimeoutError])

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None


def _cause(error: BaseException | None) -> str:
    while error is not None:
        for kind, words in _CAUSES.items():
            if isinstance(error, kind):
                return words
        error = error.__cause__ or error.__context__
    return "the connection failed, or the answer is not HTTP"


def _judge(status: int, retry_after: str | None) -> Failure | None:
    if 200 <= status < 300:
        return None
    if 300 <= status < 400:
        return Failure(f"HTTP {status}, a redirect, which is not followed", False)
    passing = status >= 500 or status in (408, 425, 429)
    return Failure(f"HTTP {status}", passing, _not_before(retry_after or ""))


def _not_before(retry_after: str) -> float:
    """The Unix time that a ``Retry-After`` header means, in seconds or as a date; or 0."""
    if re.fullmatch(r"[0-9]{1,10}(\.[0-9]*)?", retry_after):
        return time.time() + float(retry_after)
    try:
        date = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return 0.0
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()


def configured(root: Path, settings: FollowupSettings) -> Webhook | None:
    """From the environment if that has an address, else from the file, if one is named."""
    url, token = (os.environ.get(name, "").strip() for name in (URL_VARIABLE, TOKEN_VARIABLE))
    if url:
        return _parse(url, token, f"{URL_VARIABLE}, {TOKEN_VARIABLE}")
    if not settings.webhook_file:
        return None
    url, own_token = _read_secrets(root, Path(settings.webhook_file))
    return _parse(url, own_token or token, settings.webhook_file)


def _read_secrets(root: Path, path: Path) -> tuple[str, str]:
    from ...tables.text import decode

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


def _parse(url: str, token: str, origin: str) -> Webhook:
    if not re.fullmatch("[ -~]*", token):
        raise SlowglowError(f"{origin}: the webhook's token must be one line of ASCII")
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        addressed = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        if addressed and re.fullmatch("[!-~]+", url):
            authorization = f"Bearer {token}" if token else None
            if parts.username and not token:
                pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
                authorization = f"Basic {base64.b64encode(pair.encode()).decode()}"
            # Left in the address, a user's name would make httpx replace the token.
            bare = parts._replace(netloc=parts.netloc.rpartition("@")[2])
            return Webhook(bare.geturl(), authorization)
    raise SlowglowError(f"{origin}: the webhook's address must be an http or https URL in ASCII")
