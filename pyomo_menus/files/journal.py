"""The file of a sweep or a benchmark: a header line, then one line of JSON for each finished row."""

import json
import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..support import checks
from .disk import write_text

KINDS = {kind: f"pyomo-menus {kind}" for kind in ("sweep", "benchmark")}


class Journal:
    """Opens the file for these inputs, making it if need be. A file from other inputs is left untouched."""

    def __init__(self, path: Path, kind: str, header: dict[str, Any]) -> None:
        self.path = path
        if not path.exists() or path.stat().st_size == 0:
            write_text(path, json.dumps({"version": checks.FORMAT_VERSION, "kind": KINDS[kind], **header}) + "\n")
        found, self.entries = read_journal(path, kind, list(header))
        if found["inputs"] != header["inputs"]:
            raise InputError(
                f"{path} was made from other inputs: the markets, the formulations or their code, the solvers or the "
                "settings differ. Choose another name, or remove it to start again."
            )
        with path.open("rb+") as file:  # a kill can leave half a line
            file.truncate(file.read().rfind(b"\n") + 1)

    def append(self, entry: dict[str, Any]) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(json.dumps(entry, allow_nan=False).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"Cannot write {self.path}: {error.strerror}. Its earlier rows are safe.") from None


def read_journal(path: Path, kind: str, keys: list[str]) -> tuple[dict[str, Any], list[Any]]:
    """The header, which must have these keys of its own, and the rows."""
    try:
        lines = path.read_bytes().split(b"\n")[:-1]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    header = _parsed(lines[0]) if lines else None
    if not isinstance(header, dict) or header.get("kind") != KINDS[kind]:
        raise InputError(f"{path} is not a {kind} file. Choose another name.")
    checks.version(header, f"{kind} file")
    checks.record(header, f"The header of {path}", ["kind", "inputs", "rows", *keys], ["version"])
    entries = []
    for number, line in enumerate(lines[1:], 2):
        if line.strip():
            entries.append(_parsed(line))
            if entries[-1] is None:
                raise InputError(f"{path}, line {number}, is damaged. Remove that line, and its row is solved again.")
    return header, entries


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None
