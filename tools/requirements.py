"""Write VENV/requirements.txt: what pip must add to the stack of the Python that runs this.

pip must leave the stack's compiled packages alone. It does not recognize Debian's parallel h5py and
would hide it behind a serial wheel, and a newer NumPy would break whatever was built against the old one.
"""

import importlib.metadata
import importlib.util
import re
import site
import sys
import sysconfig
import tomllib
from pathlib import Path


def main(venv: Path) -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    lines = []
    for requirement in project["dependencies"] + project["optional-dependencies"]["dev"]:
        name = re.split(r"[^\w-]", requirement)[0]
        provided = name in ("numpy", "scipy", "h5py", "mpi4py") and importlib.util.find_spec(name)
        if not provided:
            lines.append(requirement)
        elif name in ("numpy", "scipy"):
            lines.append(f"{name}=={importlib.metadata.version(name)}")
    (venv / "requirements.txt").write_text("\n".join(lines) + "\n")

    if sys.prefix != sys.base_prefix:
        # The stack is itself a virtual environment, which --system-site-packages does not see.
        packages = Path(sysconfig.get_path("purelib", vars={"base": str(venv)}))
        folder = site.getsitepackages()[0]
        (packages / "stack.pth").write_text(f"import site; site.addsitedir({folder!r})\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
