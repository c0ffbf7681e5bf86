"""What programs rely on, as plain data: public names, signatures, flags and JSON fields.

It uses only what every release has, so that any release can describe itself.
"""

import contextlib
import inspect
import io
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest import mock

import pydantic
import typer

import slowglow
from slowglow.pipeline.cli import main
from slowglow.pipeline.cli.app import app


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "an object"


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, _default(p.default)] for p in parameters if p.name != "self"]


def _fields(model):
    """Each field's default, or the fields of the model that it is."""
    found = {}
    for name, field in model.model_fields.items():
        if isinstance(field.default, pydantic.BaseModel):
            found[name] = _fields(type(field.default))
        else:
            found[name] = "required" if field.is_required() else _default(field.default)
    return found


def _describe(thing):
    if not inspect.isclass(thing):
        return {"signature": _signature(thing)}
    if issubclass(thing, Exception):
        return {"bases": {base.__name__: True for base in thing.__mro__}}
    is_model = issubclass(thing, pydantic.BaseModel)
    members = {
        name: _signature(member) if callable(member := getattr(thing, name)) else "attribute"
        for name in dir(thing)
        if not name.startswith("_") and not hasattr(pydantic.BaseModel, name)
    }
    made = {"fields": _fields(thing)} if is_model else {"signature": _signature(thing)}
    return made | {"members": members}


def names():
    return {name: _describe(getattr(slowglow, name)) for name in slowglow.__all__}


def run(*arguments):
    """A command's standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([str(argument) for argument in arguments])
    return out.getvalue()


def _command(command):
    found = {"arguments": [], "flags": {}}
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            found["arguments"].append([parameter.name, parameter.nargs, parameter.required])
            continue
        for flag in (*parameter.opts, *parameter.secondary_opts):
            values = 0 if parameter.is_flag else parameter.nargs
            found["flags"][flag] = {"values": values, "required": parameter.required}
    return found


def commands():
    run("--help")  # the commands register when the program starts
    group = typer.main.get_command(app)
    return {name: _command(command) for name, command in {"": group, **group.commands}.items()}


def fields(document):
    """The keys of a JSON document, nested. A list has those of all its items."""
    if isinstance(document, dict):
        return {key: fields(value) for key, value in document.items()}
    found = {}
    for item in document if isinstance(document, list) else ():
        found |= {key: value or found.get(key, {}) for key, value in fields(item).items()}
    return found


def answers(survey, ra, dec):
    """What the commands that only read say about a survey."""
    asked = {
        "status": [],
        "days": [],
        "candidates": [],
        "alerts": [],
        "search": ["--workers", 0],
        "verify": ["--workers", 0],
        "lightcurve": ["--ra", ra, "--dec", dec],
    }
    return {name: json.loads(run(name, survey, *more, "--json")) for name, more in asked.items()}


class _Accepting(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(204)
        self.end_headers()


@contextlib.contextmanager
def _webhook():
    with HTTPServer(("127.0.0.1", 0), _Accepting) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        try:
            with mock.patch.dict(os.environ, SLOWGLOW_WEBHOOK_URL=url):
                yield
        finally:
            server.shutdown()


def printed_fields(scratch):
    """The JSON fields of the other commands, each in the smallest run that it allows."""
    maps, survey, inline = scratch / "maps", scratch / "survey", ("--workers", 0)
    curves = ("--curves", 48, "--cache", scratch / "cache", *inline)
    (watched := scratch / "watched.csv").write_text("name,ra,dec\nA,100,40\n")
    runs = [
        ("simulate", maps, "--days", 4, "--grid", "ring:32x16", "--afterglows", 1),
        ("ingest", survey, maps, "--plain", *inline),
        ("set-aside", survey, 2978, *inline),
        ("release", survey, *inline),
        ("reprocess", survey, *inline),
        ("monitor", survey, watched),
        ("site", survey),
        ("deliver", survey),
        ("rate", *curves),
        ("threshold", "--streaming-only", *curves),
        ("bank", scratch / "bank.npz", "--window-days", 5, *curves),
        ("campaign", scratch / "c", "--sources", "A", "--days", 12, "--injections", 8, "--plain",
         "--cache", scratch / "cache", *inline),
        ("merger-rate", scratch / "c", "--detections", 1),
        ("demo", scratch / "demo", "--days", 15, "--sky", "paper", *inline),
    ]  # fmt: skip
    with _webhook():
        return {arguments[0]: fields(json.loads(run(*arguments, "--json"))) for arguments in runs}
