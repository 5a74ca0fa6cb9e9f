"""The examples in the docstrings of public names run, and print what they say."""

import doctest
import importlib
import tempfile

import pytest

PACKAGES = [
    "engine",
    "fitting",
    "pipeline",
    "sets",
    "operators",
    "mri",
    "ct",
    "cs",
    "io",
    "volumes",
    "cli",
    "phantoms",
    "testing",
]


def examples():
    for package in map(importlib.import_module, (f"cfpimaging.{name}" for name in PACKAGES)):
        for name in package.__all__:
            found = doctest.DocTestFinder().find(getattr(package, name), name, module=False, globs={})
            yield from (test for test in found if test.examples)


@pytest.mark.parametrize("example", list(examples()), ids=lambda test: test.name)
def test_example(example, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # so that the examples' folders are cleared away
    assert doctest.DocTestRunner().run(example).failed == 0
