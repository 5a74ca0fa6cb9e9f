"""Print pip constraints that hold each dependency to the oldest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = (project["optional-dependencies"][name] for name in ("dask", "siemens", "mrc", "dicom"))
for requirement in [*project["dependencies"], *(each for extra in extras for each in extra)]:
    if bound := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=(.*)", requirement):
        print(f"{bound[1]}=={bound[2]}")
