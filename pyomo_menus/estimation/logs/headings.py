"""What a log's headings suggest, whichever tool wrote them."""

import re
from functools import lru_cache

from ...files.cells import fold, words_in

folded = lru_cache(maxsize=4096)(fold)
_ERRORS = {"error", "errors", "err", "errored", "exception", "traceback", "failed", "failure", "timeout", "crashed"}
_MEASURES = {"rate", "std", "standard", "mean", "squared", "absolute", "relative", "max", "limit", "s", "seconds", "ms"}
_MEASURES |= {"score", "params", "config", "settings"}
_ACTIONS = {"model", "framework", "provider", "algorithm", "method", "agent", "engine", "system", "llm", "variant"}
_MAIN = {
    "input": {"input", "prompt", "in"},
    "output": {"output", "completion", "candidates", "out"},
    "total": {"total"},
}
_NO_COUNTS = {"max", "min", "per", "limit", "budget", "cost", "price", "rate", "time", "latency", "miss", "ids", "mean"}
PARENTS = {"cache read": "input", "cache write": "input", "reasoning": "output"}  # the counts that may include these
WITHIN, UNKNOWN, BESIDE = -1, 0, 1  # where such a part lies, relative to its parent
# The names that only one published convention uses. Most are shared by tools that count in opposite ways.
_CONVENTIONS = {
    WITHIN: r"gen ai usage |(prompt|input) tokens? details|(?<!input )cached tokens$|cached content token count$",
    BESIDE: r"thoughts token count$",
}
_FILLERS = {"token", "tokens", "count", "num", "n", "number", "of", "usage", "details"}


@lru_cache(maxsize=4096)
def _own_words(heading: str) -> frozenset[str]:
    return frozenset(words_in(heading.rpartition(".")[2]))


@lru_cache(maxsize=4096)
def is_error_heading(heading: str) -> bool:
    """Such as `error_code`, `error.message` or `returncode`, but no measure or setting."""
    words, last = set(words_in(".".join(heading.split(".")[-2:]))), "".join(words_in(heading)[-2:])
    is_named = words & _ERRORS or last.endswith(("timedout", "exitcode", "returncode"))
    return bool(is_named) and (last.endswith("limiterror") or not words & _MEASURES)


@lru_cache(maxsize=4096)
def is_status_heading(heading: str) -> bool:
    words = set(words_in(".".join(heading.split(".")[-2:])))
    is_named = words & {"status", "state"} or ("code" in words and words & {"http", "response"})
    return (bool(is_named) and "random" not in words) or is_success_heading(heading)


def is_success_heading(heading: str) -> bool:
    return _own_words(heading) - {"is"} in ({"success"}, {"successful"}, {"succeeded"}, {"ok"})


def is_average_heading(heading: str) -> bool:
    return bool(_own_words(heading) & {"per", "mean", "avg", "average", "median"})


def is_action_heading(heading: str) -> bool:
    return bool(_ACTIONS.intersection(words_in(heading)[:1]) or folded(heading.rpartition(".")[2]) in _ACTIONS)


def is_id_heading(heading: str) -> bool:
    return words_in(heading)[-1:] in (["id"], ["idx"], ["index"])


def kind_of(words: list[str]) -> str:
    """Our name for the tokens that these words count or price, such as "cache read" for `cached input`."""
    own = {word for word in words if word not in _FILLERS}
    if main := next((kind for kind, names in _MAIN.items() if own and own <= names), None):
        return main
    rest = own - _MAIN["input"] - _MAIN["output"] - {"internal", "content", "5m", "ephemeral"}
    if rest in ({"reasoning"}, {"thinking"}, {"thoughts"}):
        return "reasoning"
    if rest & {"cache", "cached"} and rest <= {"cache", "cached", "read", "reads", "hit", "hits"}:
        return "cache read"
    if "cache" in rest and rest <= {"cache", "creation", "write", "writes"}:
        return "cache write"
    sides = [kind for kind in ("input", "output") if own & _MAIN[kind]]
    return " ".join([*sides, *sorted(rest)]) or "total"


def parent_of(kind: str) -> str:
    """Such as "input" for "cache read" or "input audio", and "" for a kind that is part of none."""
    return PARENTS.get(kind) or kind.rpartition(" ")[0].partition(" ")[0]


def by_convention(heading: str) -> int:
    words = " ".join(words_in(heading))
    return next((place for place, names in _CONVENTIONS.items() if re.search(names, words)), UNKNOWN)


@lru_cache(maxsize=4096)
def count_in(heading: str) -> str | None:
    """The kind of token that a column counts, if any. The object that holds the field may tell part of that."""
    nest, _, own = heading.rpartition(".")
    words, around = words_in(own), words_in(nest.rpartition(".")[2])
    is_count = "tokens" in words or {"token", "count"} <= set(words) or around[:1] == ["usage"]
    is_nested, whole = {"token", "tokens"} & set(around), kind_of(around + words)
    if not (is_count or is_nested) or _NO_COUNTS.intersection(words) or words[-1:] == ["details"]:
        return None
    return whole if whole in PARENTS or (is_nested and "details" in around) else kind_of(words)
