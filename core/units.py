"""Times as a reader says them."""


def duration_text(seconds: float) -> str:
    """Write a duration such as "0.4 s", "45 s", "3 min 20 s" or "26 h 05 min"."""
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


def minute_text(seconds: float) -> str:
    """Return the minute that a time of day falls in, as 08:05. The hours may pass 24."""
    hours, minutes = divmod(int(abs(seconds) // 60), 60)
    return f"{'-' if seconds <= -60 else ''}{hours:02}:{minutes:02}"
