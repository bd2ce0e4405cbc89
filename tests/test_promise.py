"""No released name, member, argument or flag goes away.

data/surface-VERSION.json holds what each release offered, and is never regenerated. At a release,
run this file as a script to record the next one.

The records up to 0.3.0 have no defaults, and some calls then took `**options`.
data/surface-0.3.0-spelled-out.json adds both: every default, and the arguments behind each `**`.
"""

import argparse
import copy
import dataclasses
import functools
import inspect
import json
import re
import typing
from pathlib import Path
from unittest import mock

import pytest

import fffcirq
from fffcirq import studies
from fffcirq.cli.main import main

DATA = Path(__file__).with_name("data")
OPERATORS = "__add__", "__radd__", "__call__", "__iter__", "__len__", "__getitem__"


def arguments(function):
    """Each argument's position, whether it may be named or left out, and its default."""
    found = {}
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        variable = p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        found["*" * (1 + (p.kind == p.VAR_KEYWORD)) if variable else p.name] = {
            "position": position if p.kind <= p.VAR_POSITIONAL else None,
            "keyword": p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY),
            "optional": variable or p.default is not p.empty,
        }
        if p.default is not p.empty:
            found[p.name]["default"] = re.sub(" at 0x[0-9a-f]+", "", repr(p.default))
    return {"arguments": found}


def class_entries(name, kind):
    entry = {"bases": [base.__name__ for base in kind.__mro__ if base.__module__ == "builtins"]}
    if inspect.isfunction(kind.__init__):
        made = arguments(kind)
        if not any(
            key.startswith("_") for key in made["arguments"]
        ):  # Else only fffcirq builds it.
            entry |= made
    yield name, entry
    own = [
        key for base in kind.__mro__ if base.__module__.startswith("fffcirq") for key in vars(base)
    ]
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for key in own + fields:
        if not key.startswith("_") or key in OPERATORS:
            member = getattr(kind, key, None)
            called = inspect.isroutine(member) and not isinstance(member, functools.cached_property)
            yield f"{name}.{key}", arguments(member) if called else {"attribute": True}


def command_parsers(*words):
    """The subcommands' parsers as `main` builds them for these words."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with pytest.raises(SystemExit):
            main(words)
    parser = parse.call_args.args[0]
    return parser, next(a.choices for a in parser._actions if a.dest == "command")  # noqa: SLF001


def parser_entries(name, parser):
    actions = parser._actions  # noqa: SLF001
    positional = [action for action in actions if not action.option_strings]
    for action in actions:
        entry = {"nargs": action.nargs, "optional": not action.required}
        entry["choices"] = action.choices and list(action.choices)
        for spelling in action.option_strings or [f"#{positional.index(action)}"]:
            yield f"{name} {spelling}", entry


def surface():
    found = {}
    for module in fffcirq, studies:
        for key in module.__all__:
            name, thing = f"{module.__name__}.{key}", getattr(module, key)
            if inspect.isclass(thing):
                found.update(class_entries(name, thing))
            else:
                found[name] = arguments(thing) if callable(thing) else {"values": list(thing)}
    root, commands = command_parsers()
    found.update(parser_entries("fffcirq", root))
    for command in commands:
        found.update(parser_entries(f"fffcirq {command}", command_parsers(command)[1][command]))
    return found


def broken_arguments(old, new):
    for name, was in old.items():
        now = new.get(name)
        if name == "**":  # Its arguments are recorded one by one.
            continue
        if now is None:
            yield f"lost its argument {name}"
        elif was["position"] not in (None, now["position"]):
            yield f"moved its argument {name}"
        elif was["keyword"] > now["keyword"] or was["optional"] > now["optional"]:
            yield f"no longer lets {name} be named, or left out"
        elif was.get("default", now.get("default")) != now.get("default"):
            yield f"changed the default of {name}"
    yield from (f"needs a new argument {k}" for k in new if k not in old and not new[k]["optional"])


def broken(old, new):
    """What a program written against `old` could trip on."""
    for name, was in old.items():
        now = new.get(name)
        if now is None or was.keys() - now.keys():
            yield f"{name} is gone, or is another kind of thing"
            continue
        if "arguments" in was:
            yield from (f"{name} {x}" for x in broken_arguments(was["arguments"], now["arguments"]))
        for key in "bases", "values", "choices":
            if now.get(key) and not (was.get(key) and set(was[key]) <= set(now[key])):
                yield f"{name} has fewer {key}"
        wider = was.get("nargs") is None and now.get("nargs") == "?"
        if was.get("nargs") != now.get("nargs") and not wider:
            yield f"{name} takes another number of values"
        if was.get("optional", False) > now.get("optional", False):
            yield f"{name} is now required"
    for name in new.keys() - old.keys():
        if new[name].get("optional") is False and f"{name.rpartition(' ')[0]} --help" in old:
            yield f"{name} is new and required"


@pytest.fixture(scope="module")
def today():
    return surface()


def test_every_release_s_surface_is_kept(today):
    files = sorted(DATA.glob("surface-*.json"))
    assert files
    for file in files:
        assert not list(broken(json.loads(file.read_text()), today)), file.name


def test_no_call_hides_its_arguments(today):
    assert [name for name, entry in today.items() if "**" in entry.get("arguments", ())] == []


def test_every_public_call_s_types_can_be_looked_up():
    things = [getattr(module, name) for module in (fffcirq, studies) for name in module.__all__]
    members = [x for kind in filter(inspect.isclass, things) for x in vars(kind).items()]
    public = [member for name, member in members if not name.startswith("_")]
    ours = [x for x in things + public if inspect.isfunction(x) and "fffcirq" in x.__module__]
    assert all("return" in typing.get_type_hints(function) for function in ours)


def test_every_hidden_argument_of_a_release_is_recorded():
    spelled_out = json.loads((DATA / "surface-0.3.0-spelled-out.json").read_text())
    for file in DATA.glob("surface-*.json"):
        for name, entry in json.loads(file.read_text()).items():
            if "**" in entry.get("arguments", ()):
                assert spelled_out[name]["arguments"].keys() - entry["arguments"].keys(), name


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (["fffcirq.Schedule.allocate"], None, "gone"),
        (["fffcirq run --shots"], None, "gone"),
        (["fffcirq export --format", "choices"], ["qasm"], "fewer choices"),
        (["fffcirq.molecule", "arguments", "basis"], None, "lost"),
        (["fffcirq.molecule", "arguments", "basis", "optional"], False, "left out"),
        (["fffcirq.prepare_state", "arguments", "qubits", "position"], 2, "moved"),
        (["fffcirq.prepare_state", "arguments", "qubits", "keyword"], False, "named"),
        (["fffcirq.Estimator.run", "arguments", "weights"], None, "lost"),
        (["fffcirq.Estimator.run", "arguments", "adaptive", "default"], "False", "default"),
    ],
)
def test_a_break_is_noticed(today, path, value, cause):
    changed = inner = copy.deepcopy(today)
    for key in path[:-1]:
        inner = inner[key]
    inner[path[-1]] = value
    (problem,) = broken(today, changed)
    assert cause in problem


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface().items())
    with open(DATA / f"surface-{fffcirq.__version__}.json", "x") as record:
        record.write("{\n" + ",\n".join(lines) + "\n}\n")
