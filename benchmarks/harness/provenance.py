"""Which code is being measured, and on which machine."""

import hashlib
import platform
import re
import subprocess
from pathlib import Path
from typing import Any

from benchmarks.harness.record import ROOT
from genpanis_pyro.parallel import cores

# What a figure can depend on. Committing figures or docs therefore loses no kept case.
MEASURED = ("genpanis_pyro/**/*.py", "models/*/*.npz", "models/*/*.toml", "benchmarks/**/*.py")
NOT_MEASURED = "benchmarks/tables/*.py"


def stamp() -> dict[str, Any]:
    machine = {"cpu": processor(), "cores": cores()}
    return {"commit": commit(), "code": code_hash(), "machine": machine}


def git(*arguments: str) -> bytes | None:
    """Its output, or None where there is no git or no repository."""
    try:
        done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return done.stdout


def commit() -> str:
    if not (head := git("rev-parse", "--short=7", "HEAD")):
        return "unknown"
    patterns = [f":(glob){pattern}" for pattern in MEASURED]
    changed = git("status", "--porcelain", "--", *patterns, f":(exclude){NOT_MEASURED}")
    return head.decode().strip() + ("-modified" if changed else "")


def code_hash() -> str:
    paths = {path for pattern in MEASURED for path in ROOT.glob(pattern)}
    digest = hashlib.sha256()
    for path in sorted(paths - set(ROOT.glob(NOT_MEASURED))):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    found = listing.exists() and re.search(r"model name\s*: (.+)", listing.read_text())
    return found[1].strip() if found else platform.processor() or platform.machine()
