"""The oldest release of each framework that its adapter works with."""

import re
from importlib.metadata import PackageNotFoundError, version

OLDEST = {"Django": "3.2", "Flask": "2.0", "Werkzeug": "2.3", "Quart": "0.20", "Litestar": "2.17"}


def require(*packages: str) -> None:
    for package in packages:
        try:
            installed = version(package)
        except PackageNotFoundError:  # A bundled app may have no metadata.
            continue
        if _numbers(installed) < _numbers(OLDEST[package]):
            raise ImportError(
                f"spoolgate needs {package} {OLDEST[package]} or later, and this is {installed}. "
                f"Upgrade it: pip install --upgrade {package}"
            )


def _numbers(text: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", text)[:2]]
