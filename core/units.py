"""Lengths of time as a reader says them."""


def duration_text(seconds: float) -> str:
    """Such as "0.4 s", "45 s", "3 min 20 s" or "26 h 05 min"."""
    if seconds < 0:
        return f"-{duration_text(-seconds)}"
    if seconds < 9.95 and seconds % 1:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    if not minutes:
        return f"{rest} s"
    if minutes < 60:
        return f"{minutes} min {rest:02} s" if rest else f"{minutes} min"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours:,} h {minutes:02} min" if minutes else f"{hours:,} h"
