"""Run the tests on the lowest version of each dependency that pyproject.toml allows.

    python3.11 scripts/lowest_versions.py VENV [pytest arguments]

VENV is the folder for the environment, which is made if need be. Newer Pythons lack wheels for old versions.
"""

import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest_versions() -> list[str]:
    """Pins for all that a user installs. The test tools may be of any version."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [
        needs for name, needs in project["optional-dependencies"].items() if name not in ("test", "dev")
    ]
    needs = [need for group in (project["dependencies"], *extras) for need in group]
    return [need.replace(">=", "==") for need in needs if ">=" in need]


def main(folder: str, *arguments: str) -> int:
    python = Path(folder).resolve() / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    pins = lowest_versions()
    print(*pins, flush=True)
    installed = subprocess.call([python, "-m", "pip", "install", "-q", "-e", ".[test]", *pins], cwd=ROOT)
    return installed or subprocess.call([python, "-m", "pytest", *arguments], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
