"""The report: one HTML file that needs no network and no server."""

import re
from collections.abc import Mapping
from pathlib import Path

from fleetform import __version__
from fleetform.errors import InputError
from fleetform.file_guard import guarding_files
from fleetform.report.markup import MARK, assets, document, folded, tag
from fleetform.report.overviews import of_sweep, side_by_side
from fleetform.report.runs import Several, named
from fleetform.report.sections import KINDS, of_result, verdicts
from fleetform.solutions.result import Result
from fleetform.writing import PathLike, claim, require_writable, write_folder

# With the figures, a page then stays under 25 MB, which mail still carries.
_REPLAY_BYTES = 16_000_000
_MOST_IN_DETAIL = 4
_LEAST_SECTIONS = 3


@guarding_files()
def write_report(results: Several, out: PathLike, *, title: str | None = None, force: bool = False) -> Path:
    """Write one HTML page for a result, or for several side by side. The page needs no network and no server.

    It gives a rider's place only as a square of 200 m. `write_manifest` has the exact places.

    Args:
        results: A result of any kind; or several, in a list or in a mapping by name. Each may be a folder.
        out: The file to write, whose name must end in .html or .htm.
        title: The page's heading. By default a sweep's own title, the result's kind and name, or the number of results.
        force: Replace a file that is in the way.

    Returns:
        The path of the page.

    Raises:
        InputError: If a result cannot be read, or `out` has another ending or is in the way.

    Example:
        >>> from fleetform import solve
        >>> from fleetform.instances import generate_grid
        >>> from fleetform.report import write_report
        >>> plan = solve(generate_grid(size=4, requests=6, vehicles=3), method="insertion")
        >>> write_report(plan, "plan.html").name
        'plan.html'
    """
    path = Path(out)
    _require_ending(path)
    require_writable(path.parent, [path.name], force)
    # A folder's name may hold bytes that are no text.
    text = _page(named(results), title).encode(errors="replace").decode()
    write_folder(path.parent, {path.name: text}, force)
    return path


def claim_page(path: Path, force: bool) -> None:
    _require_ending(path)
    claim(path.parent, [path.name], force)


def _require_ending(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is one file, whose name must end in .html.")


def is_report(path: Path) -> bool:
    """Whether fleetform wrote this file."""
    if not path.is_file():
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(len(MARK)) == MARK


def is_report_of(path: Path, result: Result) -> bool:
    """Whether fleetform wrote this file, and says there what is true of this result."""
    return is_report(path) and verdicts({"": result}) in path.read_text(encoding="utf-8", errors="replace")


def _page(results: Mapping[str, Result], title: str | None) -> str:
    (name, first), *others = results.items()
    title = title or (f"{len(results)} results" if others else _title(name, first))
    body = _several(results) if others else _own(first, _REPLAY_BYTES)
    versions = sorted({str(result.summary.get("versions", {}).get("fleetform")) for result in results.values()})
    code = assets("fleet.js", "painter.js", "player.js")
    script = f'<script>"use strict";\n{code}</script>' if 'class="replay"' in body else ""
    footer = tag("footer", f"Computed by fleetform {', '.join(versions)}, and drawn by {__version__}.")
    return document(
        title, assets("page.css"), f"<main>{tag('h1', title)}{_with_navigation(body)}</main>{footer}{script}"
    )


def _with_navigation(body: str) -> str:
    """Add links to the page's sections, and to each result that has its own. Users' text has no tags."""
    own, mark, results = body.partition('<details class="result"')
    links: list[str] = []

    def anchored(match: re.Match[str]) -> str:
        links.append(f'<a href="#part-{len(links)}">{match[2]}</a>')
        return f'{match[1]} id="part-{len(links) - 1}">{match[2]}'

    own = re.sub(r"(<h2)>([^<]*)", anchored, own)
    results = re.sub(r'(<details class="result"[^>]*><summary)>([^<]*)', anchored, mark + results)
    return (f"<nav>{''.join(links)}</nav>" if len(links) >= _LEAST_SECTIONS else "") + own + results


def _own(result: Result, replay_bytes: int) -> str:
    return of_sweep(result) if result.summary["kind"] == "sweep" else of_result(result, replay_bytes)


def _title(name: str, result: Result) -> str:
    return str(result.summary.get("title") or f"{KINDS[result.summary['kind']]}: {name}")


def _several(results: Mapping[str, Result]) -> str:
    """The body of a page of several results. Sweeps and benchmarks compare already, so each stands by itself."""
    single = {name: result for name, result in results.items() if result.summary["kind"] not in ("sweep", "bench")}
    parts = [side_by_side(single)] if len(single) > 1 else []
    detailed = {name: one for name, one in results.items() if name not in single or len(single) <= _MOST_IN_DETAIL}
    for name, result in detailed.items():
        parts.append(folded(_title(name, result), _own(result, _REPLAY_BYTES // len(detailed)), "result", True))
    if len(detailed) < len(results):
        parts.append(tag("p", f"For maps and replays, make a report of at most {_MOST_IN_DETAIL} results.", "note"))
    return "".join(parts)
