"""Describes the public interface as nested mappings, so that "still there" means "a subset"."""

import argparse
import asyncio
import inspect
import json
import re
import urllib.request
from importlib.metadata import entry_points
from unittest import mock

import aiohttp
import numpy as np
import soundfile

import concat_server
from concat_server.cli.main import parse
from tests.support.daemon import run
from tests.support.signals import tone, write

ROUTES = ("/", "/?HOST_INFO", "/concat/fit", "/concat/fit?VALUE", "/ui", "/ui/")
ROUTES += ("/ui/outlines?files=0",)
WEBSOCKET_QUESTIONS = ("GRAINS", "CODINGS")
_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def missing(released, present, path=""):
    """A line for each thing in `released` that `present` lacks or has changed."""
    if not (isinstance(released, dict) and isinstance(present, dict)):
        return [] if released == present else [f"{path} was {released!r}, and is {present!r}"]
    return [
        line
        for key, value in released.items()
        for line in (
            missing(value, present[key], f"{path} {key}") if key in present else [f"{path} {key}"]
        )
    ]


def get(daemon, route):
    return _NO_PROXY.open(f"http://127.0.0.1:{daemon.http_port}{route}", timeout=60)


def commands():
    def parser_of(*words):
        with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda parser, _: parser):
            return parse([*words])

    found = {name: _arguments(_verbs(parser_of(name))[name]) for name in _verbs(parser_of())}
    (script,) = entry_points(group="console_scripts", name="concat-server")
    return {"script": script.value, "flags": _arguments(parser_of())["flags"], **found}


def python_api():
    def signature(function):
        parameters = inspect.signature(function).parameters.values()
        return {
            "required": " ".join(p.name for p in parameters if p.default is p.empty),
            **{
                p.name: [place if p.kind <= p.POSITIONAL_OR_KEYWORD else None, repr(p.default)]
                for place, p in enumerate(parameters)
            },
        }

    members = vars(concat_server.Concatenator).items()
    return {
        "names": _keys(name for name in concat_server.__all__ if getattr(concat_server, name)),
        "Concatenator": {
            name: "property" if isinstance(member, property) else signature(member)
            for name, member in members
            if name == "__init__" or not name.startswith("_")
        },
    }


def osc_addresses(daemon):
    """Each address's access and types, and for a knob its range, curve and default."""
    found, waiting = {}, [json.load(get(daemon, "/concat"))]
    while waiting:
        waiting += (node := waiting.pop()).get("CONTENTS", {}).values()
        if "TYPE" not in node:
            continue
        ways = (way for bit, way in ((1, "read"), (2, "write")) if node["ACCESS"] & bit)
        facts = found[node["FULL_PATH"]] = {"access": _keys(ways), "type": node["TYPE"][0]}
        if "CLIPMODE" in node:
            limits = node["RANGE"][0]
            # A choice is also set by its number, so each must keep its place.
            facts["range"] = {str(n): v for n, v in enumerate(limits.get("VALS", ()))} or limits
            facts["is_log"] = "log" in node.get("TAGS", ())
            facts |= {key: node[key] for key in ("DEFAULT_VALUE", "UNIT") if key in node}
    return dict(sorted(found.items()))


def http_routes(daemon):
    found = {}
    for route in ROUTES:
        with get(daemon, route) as response:
            kind = response.headers.get_content_type()
            fields = json.load(response) if kind == "application/json" else ()
        found[route] = {"type": kind, "fields": _keys(fields)}

    async def converse():
        url = f"http://127.0.0.1:{daemon.http_port}/"
        async with aiohttp.ClientSession() as session, session.ws_connect(url) as socket:
            for question in WEBSOCKET_QUESTIONS:
                await socket.send_json({"COMMAND": question})
                found[f"ws {question}"] = _keys((await socket.receive_json(timeout=60))["DATA"])

    asyncio.run(converse())
    found["extensions"] = json.load(get(daemon, "/?HOST_INFO"))["EXTENSIONS"]
    return found


def jack_ports(server):
    return _keys(name for name in server.tool("jack_lsp").split() if name.startswith("concat:"))


def outputs(folder):
    """What scripts read from `render`, `bench` and `schema`."""
    sound, out, grains = write(folder / "in.wav", tone(440)), folder / "out.wav", folder / "g.npz"
    timings = run("render", sound, out, "--corpus", sound, "--json", "--grains", grains).stdout
    bench = json.loads(run("bench", "--corpus", sound, "--seconds", 0.1, "--json").stdout)
    schema, info = json.loads(run("schema").stdout), soundfile.info(out)
    with np.load(grains) as arrays:
        return {
            "render": {"rate": info.samplerate, "frames": info.frames, "type": info.subtype},
            "render --json": _keys(json.loads(timings)),
            "render --grains": {name: arrays[name].ndim for name in arrays},
            "bench --json": {**_keys(bench), "timings": _keys(bench["timings"][0])},
            "schema": {
                **_keys(schema["properties"]),
                "corpus": _keys(schema["definitions"]["source"]["properties"]),
                "params": _keys(schema["properties"]["params"]["properties"]),
            },
        }


def default_ccs(daemon):
    return dict(re.findall(r"CC (\d+) (\w+)", daemon.log))


def _keys(names):
    return dict.fromkeys(sorted(names), True)


def _verbs(parser):
    groups = [a for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
    return groups[0].choices if groups else {}


def _arguments(parser):
    """A new required argument would break old scripts too, so those are one value."""
    flags, places = {}, {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            continue
        facts = {"takes": action.nargs, "choices": _keys(map(str, action.choices or ()))}
        if action.default not in (None, argparse.SUPPRESS):
            facts["default"] = action.default
        flags |= dict.fromkeys(action.option_strings, facts)
        if not action.option_strings:
            places[str(len(places))] = facts
    required = [a.option_strings[0] for a in parser._actions if a.required and a.option_strings]
    verbs = {name: _arguments(verb) for name, verb in _verbs(parser).items()}
    return {"flags": flags, "places": places, "required": required, "verbs": verbs}
