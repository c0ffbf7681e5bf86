"""Against librdkafka's own mock broker, which speaks Kafka's protocol on loopback."""

import base64
import ctypes
import json
import socket
import ssl
import subprocess
import sys
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import confluent_kafka
import hop.io
import pytest

from slowglow.pipeline.followup import delivery
from slowglow.pipeline.followup.sinks import SINKS, kafka
from slowglow.pipeline.followup.sinks.base import Failure

TOPIC = "slowglow.alerts"


class Broker:
    """confluent-kafka can start the mock but not stop it, so this calls the C library itself."""

    def __init__(self):
        library = self.library = ctypes.CDLL(confluent_kafka.cimpl.__file__)
        library.rd_kafka_new.restype = library.rd_kafka_mock_cluster_new.restype = ctypes.c_void_p
        library.rd_kafka_mock_cluster_bootstraps.restype = ctypes.c_char_p
        problem = ctypes.create_string_buffer(512)
        self.host = ctypes.c_void_p(library.rd_kafka_new(0, None, problem, ctypes.c_size_t(512)))
        self.cluster = ctypes.c_void_p(library.rd_kafka_mock_cluster_new(self.host, 1))
        self.address = self.call("cluster_bootstraps").decode()
        assert self.address.startswith("127.0.0.1:")
        assert self.call("topic_create", TOPIC.encode(), 4, 1) == 0

    def call(self, name, *arguments):
        return getattr(self.library, f"rd_kafka_mock_{name}")(self.cluster, *arguments)

    def consume(self, topic=TOPIC):
        """Everything in the topic, from all its partitions."""
        settings = {"bootstrap.servers": self.address, "group.id": "observer"}
        settings |= {"enable.partition.eof": True, "enable.auto.commit": False}
        consumer, messages, ended = confluent_kafka.Consumer(settings), [], set()
        consumer.assign([confluent_kafka.TopicPartition(topic, n, 0) for n in range(4)])
        deadline = time.monotonic() + 120
        while len(ended) < 4 and time.monotonic() < deadline:
            if (message := consumer.poll(0.1)) is not None:
                ended.add(message.partition()) if message.error() else messages.append(message)
        consumer.close()
        return messages


@pytest.fixture
def broker(monkeypatch):
    broker = Broker()
    monkeypatch.setenv("SLOWGLOW_KAFKA_URL", f"kafka://{broker.address}/{TOPIC}")
    monkeypatch.setattr(delivery, "_PAUSES_S", (0, 0.01))
    yield broker
    broker.call("cluster_destroy")
    broker.library.rd_kafka_destroy(broker.host)


def timeout(tmp_path, seconds):
    (tmp_path / "c.toml").write_text(f"[followup]\nwebhook_timeout_s = {seconds}\n")
    return "--config", tmp_path / "c.toml"


def test_a_consumer_gets_every_alert_in_order_across_an_outage(
    cli, ingest, broker, tmp_path, monkeypatch
):
    send = kafka.Kafka.send

    def until_the_broker_dies(sink, sequence, alert, timeout_s):
        if sequence == 2:
            broker.call("broker_set_down", 1)
        return send(sink, sequence, alert, timeout_s if sequence == 1 else 0.3)

    monkeypatch.setattr(kafka.Kafka, "send", until_the_broker_dies)
    first = ingest(*timeout(tmp_path, 60))
    assert first.status == 0 and "kafka: alert 2 was not delivered" in first.err
    during = cli("deliver", tmp_path / "s", "--json")
    assert (during.status, during.json["cursor"]) == (1, 1)
    monkeypatch.setattr(kafka.Kafka, "send", send)
    broker.call("broker_set_up", 1)
    assert ingest().status == 0
    messages, alerts = broker.consume(), cli("alerts", tmp_path / "s", "--json").json
    bodies = [hop.io.Deserializer.deserialize(message).content for message in messages]
    assert all(body.pop("$schema").endswith("core/Alert.schema.json") for body in bodies)
    assert len(alerts) > 2
    assert [dict.fromkeys(kafka._NEVER_NULL) | body for body in bodies] == alerts
    assert dict(messages[-1].headers())["Slowglow-Sequence"] == b"%d" % len(alerts)
    assert len({dict(message.headers())["_id"] for message in messages}) == len(alerts)
    assert all(map(hop.io.Consumer.is_test, messages))


def test_a_real_alert_has_gcns_body_and_hop_clients_headers():
    given = {"USERNAME": "observer", "PASSWORD": "s3cret"}
    sink = kafka.Kafka(TOPIC, kafka.properties_of("127.0.0.1:1", given), "schema")
    body, ours = sink._message(1, '{"alert_tense": "current", "spectral_band": null}').values()
    assert json.loads(body) == {"$schema": "schema", "alert_tense": "current"}
    theirs = dict(hop.io.Producer.pack({}, auth=hop.auth.Auth("observer", "s3cret"))[1])
    assert len(ours.pop("_id")) == len(theirs.pop("_id"))
    assert ours == theirs | {"Slowglow-Sequence": b"1"}


def test_a_new_topic_gets_every_alert_and_a_mistyped_one_costs_nothing(
    cli, own_story, broker, monkeypatch
):
    def delivered(topic):
        monkeypatch.setenv("SLOWGLOW_KAFKA_URL", f"kafka://{broker.address}/{topic}")
        return cli("deliver", own_story.folder, "--json").json["delivered"]

    count = delivered(TOPIC)
    with monkeypatch.context() as patch:
        patch.setattr(kafka.Kafka, "send", lambda *_: Failure("no such topic", False))
        assert delivered("mistyped") == 0
    assert broker.call("topic_create", b"other", 4, 1) == 0
    assert (delivered(TOPIC), delivered("other"), delivered("other")) == (0, count, 0)
    assert len(broker.consume("other")) == count > 0


def sign_in_at(monkeypatch, address):
    monkeypatch.setenv("SLOWGLOW_KAFKA_CLIENT_ID", "observer")
    monkeypatch.setenv("SLOWGLOW_KAFKA_CLIENT_SECRET", "s3cret")
    monkeypatch.setenv("SLOWGLOW_KAFKA_OPTION_SASL_OAUTHBEARER_TOKEN_ENDPOINT_URL", address)


@pytest.mark.parametrize(
    "trusted_by", ["SSL_CERT_FILE", "SLOWGLOW_KAFKA_OPTION_SSL_CA_LOCATION", ""]
)
def test_a_token_is_asked_for_over_https_only_of_a_trusted_server(
    broker, tmp_path, monkeypatch, trusted_by
):
    asked = []

    class Tokens(BaseHTTPRequestHandler):
        def do_POST(self):
            asked.append(base64.b64decode(self.headers["Authorization"].split()[1]))
            self.send_error(401)

    pem = tmp_path / "loopback.pem"
    names = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"]
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", pem]
    subprocess.run(["openssl", "req", "-x509", *key, *names, "-out", tmp_path / "ca"], check=True)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(tmp_path / "ca", pem)
    monkeypatch.setenv(trusted_by or "UNUSED", str(tmp_path / "ca"))
    with HTTPServer(("127.0.0.1", 0), Tokens) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.timeout = 60
        sign_in_at(monkeypatch, f"https://127.0.0.1:{server.server_port}/token")
        sink = kafka.configured(tmp_path, None)
        sink._connected()
        server.handle_request()
        sink.close()
    assert asked == [b"observer:s3cret"] * bool(trusted_by)


def test_a_token_that_never_comes_holds_up_neither_an_attempt_nor_the_exit(broker, monkeypatch):
    script = """
from slowglow.pipeline.followup.sinks import kafka
print(kafka.configured(None, None).send(1, '{"alert_tense": "test"}', 0.5).cause)"""
    with socket.create_server(("127.0.0.1", 0)) as silent:
        sign_in_at(monkeypatch, f"http://127.0.0.1:{silent.getsockname()[1]}/token")
        assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0


def test_a_new_sink_is_one_line_and_holds_up_no_other(cli, own_story, broker, monkeypatch):
    class Pager:
        def send(self, sequence, alert, timeout_s):
            return Failure("out of paper") if sequence > 2 else None

        def close(self):
            pass

    monkeypatch.setitem(SINKS, "pager", lambda root, settings: Pager())
    outcome, last = cli("deliver", own_story.folder, "--json"), len(broker.consume())
    assert outcome.status == 1 and "pager: alert 3 was not delivered (out of paper)" in outcome.err
    assert outcome.json["sinks"]["kafka"] == {"delivered": last, "pending": 0, "cursor": last}
    assert (outcome.json["cursor"], outcome.json["pending"]) == (2, last - 2)
    again = cli("deliver", own_story.folder, "--sink", "kafka", "--since", last - 1, "--json")
    assert (again.status, again.json["delivered"]) == (0, 1)
    assert (own_story.folder / "pager.cursor").read_text() == "2\n"


@pytest.mark.parametrize("names", [("USERNAME", "PASSWORD"), ("CLIENT_ID", "CLIENT_SECRET")])
def test_with_credentials_nothing_goes_to_a_broker_without_tls(
    ingest, broker, tmp_path, monkeypatch, names
):
    monkeypatch.setenv(f"SLOWGLOW_KAFKA_{names[0]}", "observer")
    monkeypatch.setenv(f"SLOWGLOW_KAFKA_{names[1]}", "s3cret")
    if "CLIENT_ID" in names:
        option = "SLOWGLOW_KAFKA_OPTION_SASL_OAUTHBEARER_TOKEN_ENDPOINT_URL"
        monkeypatch.setenv(option, f"http://{broker.address}/token")
    outcome = ingest(*timeout(tmp_path, 0.2))
    assert "alert 1 was not delivered" in outcome.err and "configuration" not in outcome.err
    assert "s3cret" not in outcome.err and broker.consume() == []


def test_gcns_token_address_follows_from_its_broker_alone():
    given, key = {"CLIENT_ID": "a", "CLIENT_SECRET": "b"}, "sasl.oauthbearer.token.endpoint.url"
    found = kafka.properties_of("kafka.test.gcn.nasa.gov:9092", given)
    assert found[key] == "https://auth.test.gcn.nasa.gov/oauth2/token"
    assert key not in kafka.properties_of("kafka.gcn.nasa.gov.example.org", given)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("URL", "kafka://me:s3cret@127.0.0.1/topic", "must read kafka://HOST:PORT/TOPIC"),
        ("PASSWORD", "s3cret", "set both or neither"),
        ("OPTION_NO_SUCH", "1", 'property: "no.such"'),
    ],
)
def test_a_mistake_in_the_environment_is_named(
    cli, own_story, broker, monkeypatch, name, value, words
):
    monkeypatch.setenv(f"SLOWGLOW_KAFKA_{name}", value)
    outcome = cli("deliver", own_story.folder)
    assert outcome.status == 1 and words in outcome.err and "s3cret" not in outcome.err
