"""Numbers as people type them: 75%, $1,250.50, 1.250,50 EUR, (10), 1/3."""

import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

MARKS = (".", ",")
_CODES = r"USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY|SEK|NOK|DKK|PLN|zł|kr\.?|(?:US|R|C|A)?\$"
_CURRENCY = re.compile(rf"{_CODES}|[¢-¥\u20a0-\u20bf]")
_PLAIN = re.compile(r"-?\d{1,15}")
THOUSANDS = r"-?[1-9]\d{0,2}[.,]\d{3}"  # 1.250 and 1,250, whose mark may group thousands
_POINTED = re.compile(rf"(?!{THOUSANDS}$)-?\d{{1,15}}\.\d{{1,20}}", re.ASCII)
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])(?:\d{{2,3}}(?P=group))*\d{{3}})"  # plain, or in thousands
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d{{1,3}})?",
        re.ASCII,
    )
    for mark, other in (MARKS, MARKS[::-1])
}


@dataclass(frozen=True)
class Reading:
    """What a text means under each decimal mark that it fits. It is empty for a text that is no number."""

    values: dict[str, float]
    currency: str = ""


def read_number(text: str) -> Reading:
    if _PLAIN.fullmatch(text):
        return Reading(dict.fromkeys(MARKS, float(text)))
    if _POINTED.fullmatch(text):
        return Reading({".": float(text)})
    text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0x2013: "-", 0x2019: "'", 0x2044: "/"})
    currencies = _CURRENCY.findall(text)
    text = _CURRENCY.sub("", text).strip().removeprefix("'").lower()
    if fraction := re.fullmatch(r"(\d{1,9}) ?/ ?([1-9]\d{0,8})", text):
        return Reading(dict.fromkeys(MARKS, int(fraction[1]) / int(fraction[2])))
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    scale = Decimal(-1 if text.startswith("-") else 1) / (100 if text.endswith("%") else 1)
    digits = (text[1:] if text.startswith(("-", "+")) else text).removesuffix("%").strip()
    if len(currencies) > 1 or len(digits) > 400 or not re.match(r"[.,]?\d", digits):
        return Reading({})
    values = {
        mark: float(Decimal(re.sub(rf"[^-+\de{mark}]", "", digits).replace(mark, ".")) * scale)
        for mark in MARKS
        if _DIGITS[mark].fullmatch(digits)
    }
    return Reading(values, "".join(currencies))
