"""What users may call stays callable. After adding a name, run this file as a script to list it."""

import importlib
import inspect
import subprocess
import sys
from pathlib import Path

from cfpimaging.cli._parser import parser

LISTING = Path(__file__).with_name("public_names.txt")
MODULES = ["", ".cs", ".ct", ".io", ".mri", ".operators", ".phantoms", ".sets", ".testing", ".volumes"]


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("cfpimaging")


def arguments(name, function):
    """A line for each argument, with its place if it can be given by place."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if not argument.name.startswith("_") and argument.name != "self":
            positional = argument.kind is argument.POSITIONAL_OR_KEYWORD
            yield f"{name}({f'{place}: ' if positional else ''}{argument.name})"


def members(name, cls):
    for base in filter(is_ours, cls.__mro__):
        for key in {*vars(base), *inspect.get_annotations(base)}:
            if not key.startswith("_"):
                yield f"{name}.{key}"
                if inspect.isfunction(vars(base).get(key)):
                    yield from arguments(f"{name}.{key}", vars(base)[key])


def public_names():
    names = set()
    for suffix in MODULES:
        module = importlib.import_module(f"cfpimaging{suffix}")
        for key in module.__all__:
            name, thing = f"{module.__name__}.{key}", getattr(module, key)
            names.add(name)
            if inspect.isclass(thing):
                names.update(members(name, thing))
            if inspect.isfunction(thing) or (inspect.isclass(thing) and is_ours(thing.__init__)):
                names.update(arguments(name, thing))
    (commands,) = parser()._subparsers._group_actions
    for command, options in commands.choices.items():
        names.update(
            f"cfpimaging {command} {flag}" for action in options._actions for flag in action.option_strings
        )
    return names


def test_no_public_name_has_gone_and_none_is_unlisted():
    listed, present = set(LISTING.read_text(encoding="utf-8").splitlines()), public_names()
    assert sorted(listed - present) == [], "gone"
    assert sorted(present - listed) == [], "not yet listed"


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, cfpimaging; print({'numpy', 'pylops', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


if __name__ == "__main__":
    kept = set(LISTING.read_text(encoding="utf-8").splitlines())
    LISTING.write_text("".join(f"{name}\n" for name in sorted(kept | public_names())), encoding="utf-8")
