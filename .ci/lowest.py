"""Prints pip constraints that hold each dependency at the lower bound in pyproject.toml.

Those named as arguments stay at their version in constraints.txt.
"""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
tested = dict(re.findall(r"(?m)^([\w-]+)==(.+)$", Path("constraints.txt").read_text().lower()))
for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    name, bound = re.findall(r"^([\w-]+).*?>=([\d.]+)", requirement)[0]
    print(f"{name}=={tested[name] if name in sys.argv[1:] else bound}")
