"""Markets in files."""

from pathlib import Path
from typing import Any

from ..domain.accounts import is_own
from ..domain.market import Market, check_market
from ..errors import TooLargeError, warn
from ..support import checks
from ..theory.catalogue import CATALOGUE, known_market
from .disk import MOST_BYTES, PathLike, as_path, decode, read_bytes, suffix_among, write_text
from .documents import errors_in, parse_document, to_json
from .excel import is_workbook
from .market_tables import HEADINGS, market_from_sheet, market_table
from .sheets import MOST_CELLS, Dialect, parse_sheet, read_sheet
from .tables import TABLE_SUFFIXES, write_tables

MARKET_SUFFIXES = [".json", ".toml", *TABLE_SUFFIXES]
EXAMPLES = {
    "recruiting": "A search for staff, on which usage prices beat flat ones; all of it is assumed",
    "automl": "Model training at four effort levels, measured from recorded runs",
    "llm-coding": "A coding service on four LLM settings, from the Aider polyglot benchmark",
}


def read_market(
    source: Any, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Market:
    """Read a market. The keywords are needed only when an error or a warning asks for them.

    source: a JSON, TOML, CSV, TSV or xlsx file, a data frame laid out like the CSV, or the JSON as a dict.
    encoding: of a text file that is not Unicode, such as "cp1251".
    decimal: "." or ",", if the numbers leave it in doubt.
    sheet: the worksheet, if several fit.
    """
    dialect = Dialect(encoding, decimal, sheet)
    if isinstance(source, dict) and "outcomes" in source:
        return Market.from_dict(source)
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        return market_from_sheet(read_sheet(source, HEADINGS, dialect))
    path = as_path(source)
    data, suffix = read_bytes(path), path.suffix.lower()
    if suffix not in TABLE_SUFFIXES and not is_workbook(data, path):
        text = decode(data, path, encoding)
        if suffix in (".json", ".toml") or text.lstrip().startswith("{"):
            with errors_in(path):
                return Market.from_dict(parse_document(text, path))
        data = text.encode("utf-8-sig")
    return market_from_sheet(parse_sheet(data, path, HEADINGS, dialect))


def write_market(market: Market, path: PathLike) -> None:
    """Save a market, with its rules, rivals and terms.

    market: the market.
    path: a .json, .toml, .csv, .tsv or .xlsx file. Only JSON and TOML hold the description.
    """
    check_market(market)
    if market.odds_differ and (count := is_own(market.odds, market.probabilities).sum() * market.shape[2]) > MOST_CELLS:
        raise TooLargeError(
            f"The types have {count:,} probabilities of their own, past the limit of {MOST_CELLS:,} for a file. "
            "Save a sample of the accounts, or keep the arrays and use Market.from_arrays."
        )
    cells = 0
    if (suffix := suffix_among(path, MARKET_SUFFIXES)) == ".json":
        write_text(path, to_json(market.to_dict()))
    elif suffix == ".toml":
        import tomli_w

        write_text(path, tomli_w.dumps(market.to_dict()))
    else:
        write_tables(path, {"market": (table := market_table(market))})
        cells = len(table.header) * (len(table.rows) + 1)
    if cells > MOST_CELLS or as_path(path).stat().st_size > MOST_BYTES:
        warn(
            f"{path} is too large to read back: the limits are {MOST_BYTES // 10**6} MB and {MOST_CELLS:,} cells. "
            "To read the market again, save one with fewer types."
        )


def example(name: str) -> Market:
    """A market that comes with the package.

    name: "recruiting", "automl", "llm-coding", or a key of `CATALOGUE`.
    """
    if name in EXAMPLES:
        return read_market(examples_folder() / f"{name}.json")
    if name.replace(" ", "-") not in CATALOGUE:
        raise checks.unknown("example", name, [*EXAMPLES, *CATALOGUE])
    return known_market(name)


def examples_folder() -> Path:
    """Inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
