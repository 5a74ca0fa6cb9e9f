"""From an option's text to its value."""

import argparse
import math
import os
import re
from typing import Any


def positive(text: str) -> float:
    if not isinstance(value := number_or_file(text), float) or not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number, got {text!r}")
    return value


def count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, got {text!r}")
    return int(text)


def ending(text: str) -> str:
    if not re.fullmatch(r"\.?\w+(\.\w+)?", text):
        raise argparse.ArgumentTypeError(f"expected a file's ending, such as nii.gz, got {text!r}")
    return text.removeprefix(".")


def attribute(text: str) -> tuple[str, str]:
    keyword, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"expected KEYWORD=TEXT, such as PatientID=7, got {text!r}")
    return keyword, value


def shape(text: str) -> tuple[int, ...]:
    """That of a plane, or with three sizes that of a volume."""
    if not re.fullmatch(r"\d+([x×,]\d+){0,2}", text):
        raise argparse.ArgumentTypeError(f"expected N, ROWSxCOLUMNS or DEPTHxROWSxCOLUMNS, got {text!r}")
    sizes = tuple(map(count, re.split("[x×,]", text)))
    return sizes * 2 if len(sizes) == 1 else sizes


def checked_value(option: Any, text: str) -> Any:
    """A word, a number, numbers with commas, or "off", as one of the library's options takes it."""
    parts = [int(part) if part.isdecimal() else number_or_file(part) for part in text.split(",")]
    try:
        return option.checked(False if text == "off" else parts[0] if len(parts) == 1 else parts)
    except (ValueError, TypeError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def voxel(text: str) -> tuple[float, ...]:
    sizes = tuple(map(positive, re.split("[x×,]", text)))
    if len(sizes) not in (1, 3):
        raise argparse.ArgumentTypeError(f"expected one size or Z,Y,X, got {text!r}")
    return sizes if len(sizes) == 3 else sizes * 3


def slices(text: str) -> slice:
    if re.fullmatch(r"-?\d+", text):
        return slice(int(text), int(text) + 1 or None)  # the last slice, -1, ends at None and not at 0
    if not re.fullmatch(r"(-?\d+)?:(-?\d+)?(:[1-9]\d*)?", text):
        raise argparse.ArgumentTypeError(f"expected N, START:STOP or START:STOP:STEP, got {text!r}")
    return slice(*(int(part) if part else None for part in text.split(":")))


def number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def range_or_file(text: str) -> tuple[float, ...] | str:
    match [number_or_file(part) for part in text.split(":")]:
        case [float(start), float(stop)]:
            return start, stop
    if re.fullmatch(r"[-\d.:, ]+", text) and not os.path.exists(text):
        raise argparse.ArgumentTypeError(
            f"expected a file, or START:STOP as in 0:180 (the step follows from the scan), got {text!r}"
        )
    return text
