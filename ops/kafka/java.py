"""Finds Java, and fetches the jars that a pom.xml names into $XDG_CACHE_HOME/pairstream."""

from __future__ import annotations

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NoReturn

OLDEST_JAVA = 17
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"


def fail(message: str) -> NoReturn:
    sys.exit(f"ops/kafka: {message}")


def find_java() -> str:
    advice = f"Install Java {OLDEST_JAVA} or newer (Debian: default-jre-headless), or point JAVA_HOME at it."
    home = os.environ.get("JAVA_HOME")
    java = (home and shutil.which("java", path=Path(home, "bin"))) or shutil.which("java")
    if not java:
        fail(f"Java was not found. {advice}")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    if not version or int(version[1]) < OLDEST_JAVA:
        fail(f"{java} is {f'Java {version[1]}' if version else 'not a working Java'}. {advice}")
    return java


def cached_jars(pom: Path) -> Path:
    """Their folder. It appears by a rename, so whoever sees it sees all of it."""
    name = pom.parent.name
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").resolve() / "pairstream"
    jars = cache / f"{name}-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    if jars.is_dir():
        return jars
    maven = shutil.which("mvn")
    if not maven:
        fail("Maven was not found, and the first start fetches the jars with it. Install it (Debian: maven).")
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / f"{name}.lock").open("w") as lock, tempfile.TemporaryDirectory(dir=cache) as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.is_dir():
            print(f"Fetching the jars of {name} into {jars}", file=sys.stderr)
            fetched = Path(scratch, "jars")
            options = ["--batch-mode", "--quiet", "--strict-checksums", "-DincludeScope=runtime"]
            command = [maven, *options, "--file", shutil.copy(pom, scratch), f"-DoutputDirectory={fetched}"]
            run([*command, COPY_JARS], f"Maven could not fetch {name}. Check that it reaches Maven Central.")
            fetched.rename(jars)
    return jars


def run(command: list[str], failure: str) -> None:
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if result.returncode:
        fail(f"{failure}\n{result.stdout.strip()}")
