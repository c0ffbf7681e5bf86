import json
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from slowglow.pipeline.followup import delivery

TOKEN, PATH = "s3cret-token", "/hook/s3cret-path?key=s3cret-key"


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        action = server.script.pop(0) if server.script else server.otherwise
        server.seen.append((alert["sequence"], action))
        server.requests.append((self.path, self.headers["Authorization"]))
        server.times.append(time.time())
        if action == 200:
            server.taken.append(alert)
        if action == "hang":
            server.done.wait()
        elif action == "trickle":
            self.wfile.write(b"HTTP/1.1 200 OK\r\nX: ")
            while not server.done.wait(0.05):
                self.wfile.write(b"x")
        elif action != "drop":
            self.send_response(action)
            self.send_header("Location", "/elsewhere")
            if action == 429:
                self.send_header("Retry-After", server.retry_after)
            self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def receiver(monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.script, server.otherwise, server.done = [], 200, threading.Event()
    server.seen, server.requests, server.taken, server.times = [], [], [], []
    server.handle_error = lambda *arguments: None
    server.url = f"http://127.0.0.1:{server.server_port}{PATH}"
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setenv("SLOWGLOW_WEBHOOK_URL", server.url)
    monkeypatch.setenv("SLOWGLOW_WEBHOOK_TOKEN", TOKEN)
    monkeypatch.setattr(delivery, "_PAUSES_S", (0, 0.01, 0.01))
    yield server
    server.done.set()
    server.shutdown()
    server.server_close()


def settings(tmp_path, text):
    (tmp_path / "c.toml").write_text(f"[followup]\n{text}\n")
    return "--config", tmp_path / "c.toml"


def assert_kept_secret(survey, *outcomes):
    stored = b"".join(path.read_bytes() for path in survey.rglob("*") if path.is_file())
    said = "".join(outcome.out + outcome.err for outcome in outcomes)
    for secret in ("s3cret", "127.0.0.1"):
        assert secret not in said and secret.encode() not in stored


def test_a_receiver_that_fails_hangs_and_recovers_gets_every_alert_in_order(
    cli, ingest, receiver, tmp_path
):
    receiver.script = [500, "drop", 200, "hang", "trickle", 503]
    first = ingest("--site", *settings(tmp_path, "webhook_timeout_s = 1"))
    assert first.status == 0 and "alert 2 was not delivered (HTTP 503)" in first.err
    assert [sequence for sequence, _ in receiver.seen] == [1, 1, 1, 2, 2, 2]
    second, third = ingest("--json"), ingest()
    assert (second.status, second.json["added"]) == (0, 0) and "webhook" not in third.err
    assert receiver.taken == cli("alerts", tmp_path / "s", "--json").json
    assert len(receiver.taken) > 2 and set(receiver.requests) == {(PATH, f"Bearer {TOKEN}")}
    assert_kept_secret(tmp_path / "s", first, second, third)


def test_a_dead_receiver_costs_no_more_than_the_budget(cli, ingest, receiver, tmp_path):
    receiver.otherwise = "hang"
    start = time.monotonic()
    outcome = ingest(*settings(tmp_path, "webhook_timeout_s = 600\nwebhook_budget_s = 0.5"))
    assert outcome.status == 0 and time.monotonic() - start < 300
    assert receiver.seen == [(1, "hang")] and "no answer in time" in outcome.err
    receiver.shutdown()
    receiver.server_close()
    refused = cli("deliver", tmp_path / "s", "--json")
    assert (refused.status, refused.json["cursor"]) == (1, 0) and "refused" in refused.err
    assert_kept_secret(tmp_path / "s", outcome, refused)


@pytest.mark.parametrize("status", [307, 401])
def test_a_redirect_or_refusal_is_neither_followed_nor_skipped(cli, own_story, receiver, status):
    receiver.script = [200, status]
    assert cli("deliver", own_story.folder, "--json").json["cursor"] == 1
    assert receiver.seen == [(1, 200), (2, status)]


def test_a_short_retry_after_is_waited_for(cli, own_story, receiver):
    receiver.script, receiver.retry_after = [429], "1"
    assert cli("deliver", own_story.folder).status == 0
    assert receiver.seen[:2] == [(1, 429), (1, 200)] and receiver.times[1] >= receiver.times[0] + 1


@pytest.mark.parametrize("form", ["seconds", "date", "asctime"])
def test_a_long_retry_after_binds_later_runs_too(cli, own_story, receiver, monkeypatch, form):
    now, receiver.script = time.time(), [429]
    dates = {"date": formatdate(now + 900, usegmt=True), "seconds": "900"}
    receiver.retry_after = dates.get(form, time.asctime(time.gmtime(now + 900)))
    for _ in range(2):
        outcome = cli("deliver", own_story.folder)
        assert outcome.status == 1 and "asked for nothing before" in outcome.err
    assert receiver.seen == [(1, 429)]
    monkeypatch.setattr(time, "time", lambda: now + 1200)
    assert cli("deliver", own_story.folder).status == 0


@pytest.mark.parametrize("value", ["soon", "-5", "9" * 400, "Mon, 01 Jan 2001 00:00:00 GMT"])
def test_a_retry_after_that_names_no_future_time_is_ignored(cli, own_story, receiver, value):
    receiver.script, receiver.retry_after = [429], value
    assert cli("deliver", own_story.folder).status == 0


def test_a_user_in_the_address_gives_way_to_the_token(cli, own_story, receiver, monkeypatch):
    monkeypatch.setenv("SLOWGLOW_WEBHOOK_URL", receiver.url.replace("//", "//me:p%40ss@"))
    cli("deliver", own_story.folder)
    monkeypatch.delenv("SLOWGLOW_WEBHOOK_TOKEN")
    cli("deliver", own_story.folder, "--since", 0)
    assert set(receiver.requests) == {(PATH, f"Bearer {TOKEN}"), (PATH, "Basic bWU6cEBzcw==")}


def test_an_operators_revision_is_delivered_at_once(cli, own_story, receiver):
    assert cli("release", own_story.folder, "--workers", 0).status == 0
    assert cli("deliver", own_story.folder, "--json").json["delivered"] == 0 < len(receiver.seen)


def test_the_cursor_can_be_moved_and_a_bad_one_is_named(cli, own_story, receiver):
    last = cli("status", own_story.folder, "--json").json["alerts"]
    (own_story.folder / "webhook.cursor").write_text("")
    assert "--since" in cli("deliver", own_story.folder).err
    assert cli("deliver", own_story.folder, "--since", last + 1).status == 1
    assert cli("deliver", own_story.folder, "--since", last - 2).status == 0
    assert [sequence for sequence, _ in receiver.seen] == [last - 1, last]


def test_secrets_come_from_a_file_outside_the_survey(ingest, receiver, tmp_path, monkeypatch):
    monkeypatch.delenv("SLOWGLOW_WEBHOOK_URL")
    (tmp_path / "hook.toml").write_text(f'url = "{receiver.url}"\ntoken = "s3cret-2"\n')
    good = ingest(*settings(tmp_path, 'webhook_file = "hook.toml"'))
    assert set(receiver.requests) == {(PATH, "Bearer s3cret-2")}
    (tmp_path / "hook.toml").write_text(f"url = {receiver.url}\n")
    garbled = ingest()
    inside = ingest(*settings(tmp_path, 'webhook_file = "s/hook.toml"'))
    address = ingest(*settings(tmp_path, f'webhook_file = "{receiver.url}"'))
    unknown = ingest(*settings(tmp_path, f'webhook_url = "{receiver.url}"'))
    assert "hook.toml: it must hold" in garbled.err and "move this out" in inside.err
    assert {one.status for one in (garbled, inside, address, unknown)} == {1}
    assert_kept_secret(tmp_path / "s", good, garbled, inside, address, unknown)


@pytest.mark.parametrize(("name", "ending"), [("URL", " s3cret"), ("TOKEN", "\ns3cret")])
def test_a_malformed_secret_is_not_quoted(cli, story, receiver, monkeypatch, name, ending):
    monkeypatch.setenv(f"SLOWGLOW_WEBHOOK_{name}", receiver.url + ending)
    outcome = cli("deliver", story.folder)
    assert outcome.status == 1 and "s3cret" not in outcome.err and not receiver.seen
