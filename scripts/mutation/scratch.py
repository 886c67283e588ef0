"""A scratch copy of the repository, and the test binaries that are built in it."""

import hashlib
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from .weave import Mutant, weave

SWITCH = Path(__file__).with_name("switch.rs")


@dataclass(frozen=True)
class Suite:
    name: str
    arguments: str  # of cargo
    targets: tuple[str, ...]  # each picks one test binary
    rustflags: str = ""


@dataclass(frozen=True)
class Binary:
    name: str
    target: str
    path: Path
    package: Path
    digest: str


def snapshot(root: Path) -> dict[str, bytes]:
    """The repository's files, which may then be edited during a run."""
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    files = subprocess.check_output(listing, cwd=root, text=True).splitlines()
    return {file: (root / file).read_bytes() for file in files if (root / file).is_file()}


class Scratch:
    def __init__(self, files: dict[str, bytes], home: Path, crate: str) -> None:
        self.files, self.home, self.crate = files, home, crate
        self.copy = home / "copy"

    def source(self, file: str) -> str:
        return self.files[file].decode()

    def write(self, changes: dict[str, str]) -> None:
        """Makes the copy the repository with these changes. Touches no file that cargo has built as it is."""
        wanted = self.files | {file: text.encode() for file, text in changes.items()}
        for path in self.copy.rglob("*"):
            if path.is_file() and str(path.relative_to(self.copy)) not in wanted:
                path.unlink()
        for file, content in wanted.items():
            path = self.copy / file
            if not path.exists() or path.read_bytes() != content:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)

    def write_woven(self, mutants: list[Mutant]) -> dict[str, list[Mutant | None]]:
        """Returns the mutant that each line of each file belongs to."""
        lib = f"{self.crate}/src/lib.rs"
        changes = {
            lib: self.source(lib).replace("#![forbid(unsafe_code)]", "") + "mod mutant;\n",
            f"{self.crate}/src/mutant.rs": SWITCH.read_text(),
        }
        owners = {}
        for file, group in groupby(mutants, lambda mutant: mutant.file):
            changes[file], owners[file] = weave(self.source(file), list(group))
        self.write(changes)
        return owners

    def cargo(self, command: str, suite: Suite) -> tuple[bool, list[dict[str, Any]]]:
        settings = {
            "CARGO_TARGET_DIR": str(self.home / suite.name),
            "RUSTFLAGS": f"-A warnings {suite.rustflags}",
        }
        arguments = f"{command} --message-format=json --config=profile.dev.debug=false {suite.arguments}"
        run = subprocess.run(
            ["cargo", *arguments.split()],
            cwd=self.copy,
            env=os.environ | settings,
            capture_output=True,
            text=True,
        )
        messages = [json.loads(line) for line in run.stdout.splitlines()]
        # An error that points at no code, such as a full disk, is no verdict on a mutant.
        if run.returncode and not any(error["spans"] for error in errors(messages)):
            sys.exit("".join(error["rendered"] for error in errors(messages)) + run.stderr)
        return run.returncode == 0, messages

    def viable(self, mutants: list[Mutant], suite: Suite) -> list[Mutant]:
        """Those that compile. Each pass of the compiler rejects some, so this takes a few rounds."""
        while True:
            owners = self.write_woven(mutants)
            compiles, messages = self.cargo("check", suite)
            if compiles:
                return mutants
            blamed = {blame(error, owners) for error in errors(messages)} - {None}
            if not blamed:
                sys.exit(
                    "".join(error["rendered"] for error in errors(messages))
                    + "no mutant explains these errors"
                )
            mutants = [mutant for mutant in mutants if mutant not in blamed]

    def build(self, suite: Suite, *targets: str) -> list[Binary] | str:
        """Their binaries, or the compiler's errors."""
        compiles, messages = self.cargo(f"test --no-run {' '.join(targets)}", suite)
        if not compiles:
            return "".join(error["rendered"] for error in errors(messages))
        return [
            binary(suite, each) for each in messages if each.get("executable") and each["profile"]["test"]
        ]


def binary(suite: Suite, artifact: dict[str, Any]) -> Binary:
    name = artifact["target"]["name"]
    target = "--lib" if artifact["target"]["kind"] == ["lib"] else f"--test {name}"
    path, package = Path(artifact["executable"]), Path(artifact["manifest_path"]).parent
    return Binary(
        f"{suite.name}/{name}", target, path, package, hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    )


def errors(messages: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [each["message"] for each in messages if "message" in each and each["message"]["level"] == "error"]


def blame(error: dict[str, Any], owners: dict[str, list[Mutant | None]]) -> Mutant | None:
    for span in error["spans"]:
        if span["is_primary"]:
            while span["expansion"]:
                span = span["expansion"]["span"]
            if lines := owners.get(span["file_name"]):
                return lines[int(span["line_start"]) - 1]
    return None
