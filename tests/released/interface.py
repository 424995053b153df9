"""Describe the public interface of the installed tagglm: ``python -m tests.released.interface > FILE.json``."""

import argparse
import inspect
import json
import re
from pathlib import Path

import tagglm as tg
from tagglm.cli import build_parser


def arguments(function):
    """Each argument's name, how it may be given, and its default if that is a plain value."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | tuple | None) else "optional"

    return [[own.name, own.kind.name, default(own.default)] for own in parameters if own.name != "self"]


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("tagglm")


def described(name, thing):
    """A name and, for a class, each public method and attribute that tagglm defines."""
    yield name, arguments(thing) if callable(thing) and name != "Linked" else []  # Only tagglm makes a Linked.
    if inspect.isclass(thing):
        members = {key for base in thing.__mro__ if is_ours(base) for key in vars(base) if not key.startswith("_")}
        for key in sorted(members):
            member = getattr(thing, key)
            yield f"{name}.{key}", arguments(member) if inspect.isroutine(member) else []


def python_names():
    sheet = {"tag": ["A1"], "date": "2003-01-01"}
    things = {"Linked": type(tg.link_recaptures(sheet, sheet))}
    for name in tg.__all__:
        thing = things[name] = getattr(tg, name)
        if inspect.ismodule(thing):
            inside = getattr(thing, "__all__", None) or [
                key for key, own in vars(thing).items() if getattr(own, "__module__", "") == thing.__name__
            ]
            things |= {f"{name}.{key}": getattr(thing, key) for key in inside if not key.startswith("_")}
    return dict(pair for name, thing in things.items() for pair in described(name, thing))


def command_line():
    """Each command's options, with their choices."""
    (commands,) = (own for own in build_parser()._actions if isinstance(own, argparse._SubParsersAction))
    return {
        f"{command} {option}": list(action.choices or [])
        for command, parser in commands.choices.items()
        for action in parser._actions
        for option in action.option_strings or [action.dest]
    }


def settings_keys(schema, prefix=""):
    """Each key of tagglm.toml, with the types that it takes."""
    keys = {}
    for key, own in schema.items():
        inner = isinstance(own, dict)
        keys |= settings_keys(own, f"{prefix}{key}.") if inner else {prefix + key: [kind.__name__ for kind in own]}
    return keys


def manual(root):
    """The Python of each page of the manual that has some."""
    pages = [root / "README.md", *sorted(root.glob("docs/*.md"))]
    texts = {page.stem: page.read_text("utf-8") for page in pages}
    blocks = {name: re.findall(r"```python\n(.*?)```", text, re.DOTALL) for name, text in texts.items()}
    return {name: "\n".join(own) for name, own in blocks.items() if "import tagglm" in texts[name]}


if __name__ == "__main__":
    from tagglm.linking.settings import SCHEMA

    sections = {"python": python_names(), "command line": command_line(), "settings": settings_keys(SCHEMA)}
    lines = (",\n".join(f"  {json.dumps(k)}: {json.dumps(x)}" for k, x in own.items()) for own in sections.values())
    print("{\n" + ",\n".join(f'"{name}": {{\n{own}\n}}' for name, own in zip(sections, lines, strict=True)) + "\n}")
    for name, code in manual(Path(tg.__file__).parents[1]).items():
        (Path(__file__).parent / "manual" / f"{name}.txt").write_text(code, encoding="utf-8")
