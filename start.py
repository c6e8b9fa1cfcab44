"""Set up a private environment in .venv, then run cracktip or its checks in it.

python start.py demo        any cracktip command, here the example
python start.py test        lint, types, import rules and tests; more words go to pytest
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
SCRIPTS = HOME / ("Scripts" if os.name == "nt" else "bin")


def call(program: str, *words: str, **options: Path) -> None:
    status = subprocess.call([str(SCRIPTS / program), *words], **options)
    if status:
        sys.exit(status)


def install(extra: str) -> None:
    """Install the checkout, unless that was done for this very pyproject.toml."""
    stamp = HOME / f"installed{extra}"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing into {HOME}; this takes a minute or two, once.", flush=True)
    if not any(SCRIPTS.glob("pip*")):
        venv.create(HOME, with_pip=True)
    call("python", "-m", "pip", "install", "--quiet", "--editable", f".{extra}", cwd=ROOT)
    stamp.write_text(digest)


def install_browser() -> None:
    """One test opens the report in Chromium. Only a root user's machine is changed for that."""
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    if root and shutil.which("apt-get") and not shutil.which("chromium"):
        quiet = {
            "stdout": subprocess.DEVNULL,
            "env": os.environ | {"DEBIAN_FRONTEND": "noninteractive"},
        }
        subprocess.call(["apt-get", "update"], **quiet)
        subprocess.call(
            ["apt-get", "install", "--yes", "--no-install-recommends", "chromium"], **quiet
        )


def main(words: list) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("cracktip needs Python 3.11 or later.")
    if words[:1] != ["test"]:
        install("")
        call("cracktip", *(words or ["--help"]))
        return
    install("[test]")
    install_browser()
    call("ruff", "check", cwd=ROOT)
    call("ruff", "format", "--check", cwd=ROOT)
    call("mypy", cwd=ROOT)
    call("lint-imports", cwd=ROOT)
    call("pytest", "--numprocesses=2", "--dist=loadfile", *words[1:], cwd=ROOT)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(1)
