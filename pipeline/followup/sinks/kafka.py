"""One Kafka message an alert, signed in to as NASA's GCN and SCiMMA's Hopskotch expect."""

import json
import os
import re
import ssl
import threading
import time
import uuid
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....schemas.errors import SlowglowError
from ....schemas.followup import FollowupSettings
from .base import Failure, Receiver

if TYPE_CHECKING:
    from confluent_kafka import KafkaError, Producer

PREFIX = "SLOWGLOW_KAFKA_"
_ADDRESS = re.compile(r"kafka://(?P<servers>[\w.:,\[\]-]+)/(?P<topic>[\w.-]+)", re.ASCII)
_SECRETS = ("password", "secret", "pem")
"""Endings of the librdkafka properties whose values no message may quote."""
_POLL_S = 0.05
"""A wait inside librdkafka cannot be interrupted, so each is short."""
_CORE_SCHEMA = "https://gcn.nasa.gov/schema/main/gcn/notices/core/Alert.schema.json"
_NEVER_NULL = ("instrument", "spectral_band", "data_archive_page")
"""GCN's core schema allows these to be left out, but not to be null."""


class Kafka:
    def __init__(self, topic: str, properties: Mapping[str, str], schema: str) -> None:
        self._topic, self._properties, self._schema = topic, properties, schema
        brokers = (one.removesuffix(":9092") for one in properties["bootstrap.servers"].split(","))
        self.receiver = Receiver(tuple(f"{one.lower()}/{topic}" for one in brokers), True)
        self._producer: Producer | None = None
        self._troubles: list[KafkaError] = []

    def _message(self, sequence: int, alert: str) -> dict[str, Any]:
        """The body as GCN's schema has it, and the headers that hop-client would add."""
        fields = {
            k: v for k, v in json.loads(alert).items() if v is not None or k not in _NEVER_NULL
        }
        headers = {
            "Slowglow-Sequence": b"%d" % sequence,
            "_id": uuid.uuid5(uuid.NAMESPACE_URL, f"{self._topic} {alert}").bytes,
            "_format": b"json",
        }
        if sender := self._properties.get("sasl.username"):
            headers["_sender"] = sender.encode()
        if fields["alert_tense"] in ("test", "injection"):
            headers["_test"] = b"true"
        body = json.dumps({"$schema": self._schema} | fields, separators=(",", ":"))
        return {"value": body.encode(), "headers": headers}

    def send(self, sequence: int, alert: str, timeout_s: float) -> Failure | None:
        from confluent_kafka import KafkaException

        deadline = time.monotonic() + timeout_s
        outcome: list[KafkaError | None] = []
        self._troubles.clear()
        try:
            self._connected().produce(
                self._topic,
                partition=0,  # Kafka keeps the order only within a partition
                on_delivery=lambda error, message: outcome.append(error),
                **self._message(sequence, alert),
            )
            while not outcome and time.monotonic() < deadline:
                self._connected().poll(_POLL_S)
        except KafkaException as error:
            self.close()
            return Failure(self._words(error.args[0]), False)
        if outcome and outcome[0] is None:
            return None
        causes = [error for error in outcome + self._troubles if error is not None]
        self.close()  # or this alert, still queued, might arrive after later ones
        return Failure(self._words(causes[0]) if causes else "no answer in time")

    def _connected(self) -> "Producer":
        from confluent_kafka import Producer

        if self._producer is None:
            own: dict[str, Any] = {"error_cb": self._troubles.append, "log_level": 0}
            self._producer = Producer(own | dict(self._properties))
        return self._producer

    def _words(self, error: "KafkaError") -> str:
        words = error.str()
        for name, value in self._properties.items():
            if name.endswith(_SECRETS):
                words = words.replace(value, "…")
        return words

    def close(self) -> None:
        if self._producer is not None:
            self._producer.purge(blocking=False)
            self._producer.poll(0)
            # Letting go of it waits for any request for a token, which has no time-out.
            last, self._producer = [self._producer], None
            (thread := threading.Thread(target=last.clear, daemon=True)).start()
            thread.join(4 * _POLL_S)


def _authorities() -> str:
    """The certificates to trust. librdkafka looks where its wheel was built, on Red Hat."""
    import certifi

    return ssl.get_default_verify_paths().cafile or certifi.where()


def properties_of(servers: str, given: Mapping[str, str]) -> dict[str, str]:
    """librdkafka's configuration, from the environment's variables less their prefix."""
    for pair in (("USERNAME", "PASSWORD"), ("CLIENT_ID", "CLIENT_SECRET")):
        if len(given.keys() & pair) == 1:
            raise SlowglowError(f"{PREFIX}{pair[0]}, {PREFIX}{pair[1]}: set both or neither")
    found = {"bootstrap.servers": servers, "client.id": "slowglow", "acks": "all", "linger.ms": "0"}
    if "USERNAME" in given:
        found |= {
            "security.protocol": "SASL_SSL",
            "sasl.mechanism": "SCRAM-SHA-512",
            "sasl.username": given["USERNAME"],
            "sasl.password": given["PASSWORD"],
        }
    if "CLIENT_ID" in given:
        found |= {
            "security.protocol": "SASL_SSL",
            "sasl.mechanism": "OAUTHBEARER",
            "sasl.oauthbearer.method": "oidc",
            "sasl.oauthbearer.client.id": given["CLIENT_ID"],
            "sasl.oauthbearer.client.secret": given["CLIENT_SECRET"],
        }
        if gcn := re.fullmatch(r"kafka\.((?:test\.|dev\.)?gcn\.nasa\.gov)(:\d+)?", servers):
            found["sasl.oauthbearer.token.endpoint.url"] = f"https://auth.{gcn[1]}/oauth2/token"
    for name, value in given.items():
        if name.startswith("OPTION_"):
            found[name.removeprefix("OPTION_").lower().replace("_", ".")] = value
    if "ssl" in found.get("security.protocol", "").lower() and "ssl.ca.pem" not in found:
        found.setdefault("ssl.ca.location", _authorities())
    if "CLIENT_ID" in given or "sasl.oauthbearer.method" in found:
        kind = "pem" if "ssl.ca.pem" in found else "location"
        if not found.keys() & {"https.ca.location", "https.ca.pem"}:
            found[f"https.ca.{kind}"] = found.get(f"ssl.ca.{kind}") or _authorities()
    return found


def configured(root: Path, settings: FollowupSettings) -> Kafka | None:
    given = {
        name.removeprefix(PREFIX): value.strip()
        for name, value in os.environ.items()
        if name.startswith(PREFIX) and value.strip()
    }
    if "URL" not in given:
        return None
    if (address := _ADDRESS.fullmatch(given["URL"])) is None:
        raise SlowglowError(f"{PREFIX}URL: it must read kafka://HOST:PORT/TOPIC, with no user")
    if not (find_spec("confluent_kafka") and find_spec("certifi")):
        raise SlowglowError(f"{PREFIX}URL: Kafka needs the extra; run `pip install '.[kafka]'`")
    properties = properties_of(address["servers"], given)
    return Kafka(address["topic"], properties, given.get("SCHEMA", _CORE_SCHEMA))
