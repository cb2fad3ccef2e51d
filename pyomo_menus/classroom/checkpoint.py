"""What a stopped marking needs in order to go on."""

import hashlib
import json
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.disk import read_bytes, write_text
from ..files.tables import write_tables
from ..support.display import Table


class Checkpoint:
    """The results so far. It is kept in the folder of feedback, and is gone once the marking is whole."""

    def __init__(self, table: Path, folder: Path) -> None:
        self.table, self.path = table, folder / ".unfinished.json"
        try:
            stored = json.loads(self.path.read_bytes())
        except (OSError, ValueError):
            stored = {}
        self.done: dict[str, Any] = stored.get("done", {})
        self._written: str | None = stored.get("table")
        if self._is_changed():
            raise InputError(f"{table} exists, and may hold your work. Choose another name, or remove it.")
        if folder.exists() and not stored:
            raise InputError(f"{folder} exists, and may hold your work. Give the table another name, or remove that.")

    def save(self, marks: Table) -> str | None:
        """Keep the results, and write the table. If the table is open or edited, it stays, and this returns why."""
        fault = None
        try:
            if self._is_changed():
                fault = f"{self.table} was edited during the marking, so it was not replaced. Give it another name"
            else:
                write_tables(self.table, {"marks": marks})
                self._written = self._digest()
        except InputError as error:
            if not self.table.exists():
                raise
            fault = f"{error} If it is open in Excel, close it"
        self.path.parent.mkdir(exist_ok=True)
        write_text(self.path, json.dumps({"table": self._written, "done": self.done}))
        return fault

    def _is_changed(self) -> bool:
        return self.table.exists() and (self._written is None or self._digest() != self._written)

    def _digest(self) -> str:
        return hashlib.sha256(read_bytes(self.table)).hexdigest()

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
