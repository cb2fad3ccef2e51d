"""Menus in files."""

from ..menu import Menu
from .disk import PathLike, as_path
from .documents import errors_in, read_document


def read_menu(path: PathLike) -> Menu:
    """From a JSON or TOML file that holds a menu, or a result."""
    document = read_document(as_path(path))
    with errors_in(path):
        return Menu.from_dict(document)
