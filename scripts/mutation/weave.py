"""Lists cargo-mutants' mutants, and weaves them into one source behind a run-time switch.

A function's body becomes `if active == 1 { return <body of mutant 1> } ... <its own body>`.
"""

import hashlib
import json
import re
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

SIGNATURE = re.compile(r"^ *(pub\S* )?(const )?(unsafe )?fn [^{]*\{", re.MULTILINE)


@dataclass(frozen=True)
class Function:
    number: int
    signature: str
    start: int  # of the text between its braces
    end: int


@dataclass(frozen=True)
class Mutant:
    number: int
    name: str  # has no line number, so that it outlasts edits nearby
    digest: str  # changes with the name or the mutated code
    file: str
    line: int
    start: int
    end: int
    replacement: str
    function: Function | None  # None where no switch can go: in a constant or a `const fn`

    def apply(self, source: str, start: int = 0, end: int | None = None) -> str:
        return source[start : self.start] + self.replacement + source[self.end : end]


def offsets(source: str, span: dict[str, dict[str, int]]) -> tuple[int, int]:
    lines = source.splitlines(keepends=True)
    start, end = (
        sum(map(len, lines[: at["line"] - 1])) + at["column"] - 1 for at in (span["start"], span["end"])
    )
    return start, end


def list_mutants(root: Path, package: str, folder: str) -> list[Mutant]:
    command = (
        f"cargo mutants --list --json --package {package} --file {folder}/**/*.rs --exclude {folder}/models/*"
    )
    listing = subprocess.run(command.split(), cwd=root, stdout=subprocess.PIPE)
    if listing.returncode:
        sys.exit("cannot list the mutants; `cargo install cargo-mutants` gets the tool")
    entries = json.loads(listing.stdout)
    entries.sort(
        key=lambda entry: (entry["file"], entry["span"]["start"]["line"], entry["span"]["start"]["column"])
    )
    mutants: list[Mutant] = []
    names: Counter[str] = Counter()
    outer = None
    for number, entry in enumerate(entries, 1):
        file, replacement = entry["file"], entry["replacement"]
        source = (root / file).read_text()
        start, end = offsets(source, entry["span"])
        if entry["genre"] == "StructField" and source[end] == ",":
            end += 1

        # A nested function counts as a part of the one around it.
        if not (outer and mutants[-1].file == file and start < outer.end):
            outer = None
            if entry["function"]:
                first, last = offsets(source, entry["function"]["span"])
                signature = SIGNATURE.search(source, source.rfind("\n", 0, first) + 1)
                assert signature, entry["name"]
                if not signature[2]:
                    outer = Function(number, signature[0], signature.end(), last - 1)

        name = f"{file.removeprefix(folder + '/')}: {entry['name'].split(': ', 1)[1]}"
        if entry["genre"] in ("BinaryOperator", "UnaryOperator"):
            line = (
                source[source.rfind("\n", 0, start) + 1 : start]
                + replacement
                + source[end : source.find("\n", end)]
            )
            name += f": {line.strip()}"
        names[name] += 1
        name += f" ({names[name]})" * (names[name] > 1)
        digest = hashlib.sha256(
            (name + (source[outer.start : outer.end] if outer else source)).encode()
        ).hexdigest()
        line_number = entry["span"]["start"]["line"]
        mutants.append(Mutant(number, name, digest[:16], file, line_number, start, end, replacement, outer))
    return mutants


def weave(source: str, mutants: list[Mutant]) -> tuple[str, list[Mutant | None]]:
    """One file's source with its mutants in it, and the mutant that each line belongs to."""
    pieces: list[tuple[str, Mutant | None]] = []
    done = 0
    for function, group in groupby(mutants, lambda mutant: mutant.function):
        assert function
        pieces.append((source[done : function.start], None))
        pieces.append((f"let mutant_ = crate::mutant::active({function.number});", None))
        closing = ""
        for mutant in group:
            body, test = mutant.apply(source, function.start, function.end), f"if mutant_ == {mutant.number}"
            if item := re.search(r"-> impl Iterator<Item = (.*)>", function.signature):
                either, body = "crate::mutant::Either", f"crate::mutant::items::<{item[1]}, _>({{{body}}})"
                pieces.append((f"{test} {{ {either}::Mutant({body}) }} else {{ {either}::Rest({{", mutant))
                closing += "})}"
            else:
                pieces.append((f"{test} {{ return {{{body}}}; }}", mutant))
        pieces.append((source[function.start : function.end] + closing, None))
        done = function.end
    pieces.append((source[done:], None))
    owners = [mutant for text, mutant in pieces for _ in range(text.count("\n") + 1)]
    return "\n".join(text for text, _ in pieces), owners
