"""How results differ from the first of them, in words and per cent."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fleetform.report.runs import is_number
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import caption, has_meaning, own_unit

# A smaller share is no difference worth a word.
_LEAST = 0.0005


class _Phrase(NamedTuple):
    words: str
    less: str = "less"
    more: str = "more"


_PHRASES = {
    "served": _Phrase("serves {} requests", "fewer"),
    "vehicles_used": _Phrase("uses {} vehicles", "fewer"),
    "vehicle_km": _Phrase("drives {}"),
    "mean_wait": _Phrase("has {} waits", "shorter", "longer"),
    "mean_delay": _Phrase("has {} delays", "shorter", "longer"),
    "mean_journey": _Phrase("has {} journeys from door to door", "shorter", "longer"),
    "total_cost": _Phrase("costs {}"),
    "count": _Phrase("has {} stations", "fewer"),
    "mean_time": _Phrase("has {} times from a station", "shorter", "longer"),
    "moved": _Phrase("moves {} vehicles", "fewer"),
}
_OF_FLEETS = {"vehicles": _Phrase("needs {} vehicles", "fewer")}


def differences(results: Mapping[str, Result]) -> list[str]:
    (first_name, first), *others = results.items()
    sentences = []
    for name, result in others:
        summary, before = result.summary, first.summary
        phrases = _OF_FLEETS | _PHRASES if summary["kind"] == before["kind"] == "fleet" else _PHRASES
        unit = own_unit(summary)
        keys = [key for key in phrases if is_number(summary.get(key)) and is_number(before.get(key))]
        keys = [key for key in keys if has_meaning(key, unit) and unit == own_unit(before)]
        clauses = [clause for key in keys if (clause := _clause(phrases[key], key, summary[key], before[key], unit))]
        if clauses:
            listed = ", ".join(clauses[:-1]) + (", and " if len(clauses) > 1 else "") + clauses[-1]
            sentences.append(f"Against {first_name}, {name} {listed}.")
        elif keys:
            sentences.append(f"{name} and {first_name} do not differ in their main figures.")
    return sentences


def _clause(phrase: _Phrase, key: str, value: Any, before: Any, unit: str | None) -> str:
    if abs(value - before) <= _LEAST * abs(before) + 1e-9:
        return ""
    direction = phrase.less if value < before else phrase.more
    size = f"{abs(value / before - 1):.1%} {direction}" if before > 0 else direction
    spoken = caption(key, unit).spoken
    return f"{phrase.words.format(size)} ({spoken(value)} against {spoken(before)})"
