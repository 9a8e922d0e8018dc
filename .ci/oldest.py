"""Print the lowest versions that setup.cfg allows, as pins for pip. The arguments are the extras to include."""

import configparser
import re
import sys
from pathlib import Path

setup = configparser.ConfigParser(interpolation=None)
setup.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")
lists = [setup["options"]["install_requires"], *(setup["options.extras_require"][extra] for extra in sys.argv[1:])]
for requirement in filter(None, "\n".join(lists).splitlines()):
    floor = re.match(r"([^>]+)>=([\w.]+)", requirement)
    if floor is None:
        sys.exit(f"setup.cfg gives no lowest version in {requirement!r}. Add one with >=.")
    print(f"{floor[1]}=={floor[2]}")
