"""The tutorial, block by block, from a wheel that is installed outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"
_ENVIRONMENT = dict(os.environ)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment of a user who has the wheel, with this one's libraries."""
    folder = tmp_path_factory.mktemp("wheel")
    shutil.copytree(
        ROOT / "parrve", folder / "source" / "parrve", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder / "source")
    pip = [sys.executable, "-m", "pip", "-q", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", folder, folder / "source"], check=True)
    subprocess.run(
        [*pip, "install", "--no-deps", "--target", folder / "site", *folder.glob("*.whl")], check=True
    )
    kept = {name: value for name, value in _ENVIRONMENT.items() if not name.startswith("PARRVE_")}
    return kept | {
        "PYTHONPATH": str(folder / "site"),
        "PATH": f"{folder / 'site' / 'bin'}{os.pathsep}{kept['PATH']}",
    }


def values(answer):
    (line,) = re.findall(r"^ +Value .*", answer, re.MULTILINE)
    return [float(number.replace(",", "")) for number in re.findall(NUMBER, line)]


def test_the_tutorial_runs_and_says_what_it_shows(installed, tmp_path):
    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=installed, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0 and "Warning" not in done.stdout + done.stderr, done.stdout + done.stderr
        return done.stdout

    assert run(sys.executable, "-c", "import parrve; print(parrve.__file__)").startswith(
        installed["PYTHONPATH"]
    )
    printed, page = "", (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "toml":  # the study that `init` has just written, with moduli
            study = max(tmp_path.glob("*.toml"), key=os.path.getmtime)
            written, shown = tomllib.loads(study.read_text(encoding="utf-8")), tomllib.loads(block)
            assert written["microstructure"] == shown["microstructure"]
            study.write_text(block, encoding="utf-8")
        elif language == "text":
            assert values(printed) == pytest.approx(values(block), rel=0.02)
        else:
            printed = run(sys.executable, "-c", block) if language == "python" else run("sh", "-ec", block)
    assert printed.startswith("Tortuosity factor along z")
    assert all((tmp_path / name).stat().st_size for name in ("composite.html", "scan.inp", "flux.xdmf"))
