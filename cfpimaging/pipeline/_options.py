"""Options, each declared once. Signatures, docstrings, checks and the command's flags follow from that."""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from .._core.checks import as_list, at_most_one_closeness, checked_callback, choice, integer, number
from ..sets import as_constraint, as_function
from ._correction import Correction

T = TypeVar("T")
Options = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Option:
    name: str
    default: Any
    #: Its type and its meaning, for docstrings.
    kind: str
    doc: str
    #: (value, name) → the value to use, or an error. A default of None is not checked.
    check: Callable[[Any, str], Any] = lambda value, name: bool(value)
    #: For the command: "--tol T" takes a value, "--hardening [A]" may, and "--keep-rings" turns the default.
    flag: str = ""
    help: str = ""

    def but(self, **changes: Any) -> "Option":
        return dataclasses.replace(self, **changes)

    def checked(self, value: Any) -> Any:
        return None if value is None and self.default is None else self.check(value, self.name)


def checked(declared: Iterable[Option], given: Options, caller: str) -> Options:
    """A value for each of the `declared` options."""
    options = {each.name: each.checked(given.get(each.name, each.default)) for each in declared}
    if unknown := sorted(given.keys() - options.keys()):
        raise TypeError(f"{caller}() got an unexpected keyword argument {unknown[0]!r}")
    at_most_one_closeness(options)
    return options


def takes(declared: Sequence[Option]) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Make these options the keywords of a function that has ``**options``. It gets them all, checked."""

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> T:
            named = {each.name: keywords.pop(each.name) for each in own if each.name in keywords}
            return function(*arguments, **named, **checked(declared, keywords, function.__name__))

        keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
        listed = [*own, *(keyword(each.name, default=each.default) for each in declared)]
        call.__signature__ = signature.replace(parameters=listed)  # type: ignore[attr-defined]
        entries = "".join(
            f"\n{each.name} : {each.kind}\n{textwrap.indent(textwrap.fill(each.doc, 100), '    ')}"
            for each in declared
        )
        head, returns, tail = inspect.cleandoc(function.__doc__ or "").partition("\n\nReturns\n")
        call.__doc__ = head + entries + returns + tail
        vars(call)["_declared"] = declared
        return call

    return decorate


def options_of(function: Callable[..., Any]) -> Sequence[Option]:
    """Those that it `takes`."""
    return tuple(vars(function)["_declared"])


def checked_prior(names: Sequence[str], prior: Any, name: str) -> Any:
    """One of these `names`, or a function of the user's own."""
    return choice(prior, name, names) if isinstance(prior, str) else as_function(prior, name)


def _corrections(given: Any, name: str) -> list[Correction]:
    corrections = as_list(given)
    for each in corrections:
        if not isinstance(each, Correction):
            hint = f"; pass {each.__name__}(), not the class" if isinstance(each, type) else ""
            raise TypeError(f"{name} must be instances of cfpimaging.Correction, got {each!r}{hint}")
    if len(set(keys := [each.key for each in corrections])) < len(keys):
        raise ValueError(f"{name} must each have a key of their own, got {keys}")
    return corrections


#: What every kind of scan takes, by name.
FITTING = {
    each.name: each
    for each in (
        Option(
            "noise",
            None,
            "float, optional",
            "The standard deviation of the noise in a sample of weight 1. The data are fitted no more "
            "closely than such noise warrants.",
            functools.partial(number, at_least=0),
            "--noise SD",
            "the standard deviation of a sample's noise",
        ),
        Option(
            "strength",
            None,
            "float, optional",
            "The prior's weight, such as ``result.strength`` of a similar scan. Larger is smoother. It skips "
            "the search.",
            functools.partial(number, above=0),
            "--strength S",
            "as an earlier run printed it; larger is smoother",
        ),
        Option(
            "constraints",
            (),
            "list of sets",
            "What else you know of the image, such as a `Support` or a `Box`.",
            lambda given, name: [as_constraint(each) for each in as_list(given)],
        ),
        Option("corrections", (), "list of Correction", "Your own, to be made before ours.", _corrections),
        Option(
            "max_iter",
            None,
            "int, optional",
            "The most iterations.",
            functools.partial(integer, at_least=0),
            "--max-iter N",
            "the most iterations",
        ),
        Option(
            "tol",
            None,
            "float, optional",
            "The relative violation of a constraint, and change of the image in an iteration, to allow.",
            functools.partial(number, at_least=0),
            "--tol T",
            "the relative change in an iteration at which to stop",
        ),
        Option(
            "seed",
            0,
            "int",
            "Chooses the held-out samples.",
            functools.partial(integer, at_least=0),
            "--seed N",
            "chooses the held-out samples",
        ),
        Option(
            "outliers",
            True,
            "bool",
            "Leave out outliers, such as spikes in k-space, or zingers and bad views in CT.",
            flag="--keep-outliers",
            help="fit outliers too, instead of leaving them out",
        ),
        Option("callback", None, "callable, optional", "As for `cfpimaging.solve`.", checked_callback),
        Option("progress", None, "bool, optional", "Show a bar. By default on a terminal or in a notebook."),
    )
}
