"""Against librdkafka's own mock broker, which speaks Kafka's protocol on loopback."""

import ctypes
import json
import time

import confluent_kafka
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

    def consume(self):
        """Everything in the topic, from all its partitions."""
        settings = {"bootstrap.servers": self.address, "group.id": "observer"}
        settings |= {"enable.partition.eof": True, "enable.auto.commit": False}
        consumer, messages, ended = confluent_kafka.Consumer(settings), [], set()
        consumer.assign([confluent_kafka.TopicPartition(TOPIC, n, 0) for n in range(4)])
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
    assert len(alerts) > 2 and [json.loads(message.value()) for message in messages] == alerts
    assert messages[-1].headers() == [("Slowglow-Sequence", b"%d" % len(alerts))]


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
