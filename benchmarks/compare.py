"""Runs fleetform and its peers side by side, and writes the tables of docs/performance.md.

    pip install -e ".[benchmark]"
    python benchmarks/compare.py [CASE ...] [--out build/benchmarks]

All the cases take about three hours. The workloads are in FLEETFORM_DATA (default ../shared), under workloads/.
"""

import argparse
import json
import os
import platform
import re
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from bench import Bench, table
from scenarios import CASES


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.machine()} with {memory:.0f} GB, "
        f"Python {platform.python_version()}, HiGHS {version('highspy')}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="for tables.md and each case's JSON")
    parser.add_argument("--repeats", type=int, default=3, help="runs of the quick contestants, for their medians")
    parser.add_argument("--threads", type=int, help="for fleetform; by default all the cores")
    arguments = parser.parse_args()
    workloads = Path(os.environ.get("FLEETFORM_DATA", Path(__file__).parent.parent.parent / "shared")) / "workloads"
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f'there is no case "{unknown[0]}". Choose from {", ".join(CASES)}.')
    if not workloads.is_dir():
        parser.error(f"{workloads} is absent. Set FLEETFORM_DATA to the folder that holds workloads/.")

    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.cases or CASES:
        print(name, file=sys.stderr, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            bench = Bench(workloads.resolve(), Path(scratch), arguments.threads, arguments.repeats)
            findings = CASES[name](bench)
        record = {"hardware": hardware(), "threads": arguments.threads, "rows": bench.rows, "findings": findings}
        (arguments.out / f"{name}.json").write_text(json.dumps(record, indent=2))

    sections = []
    for name in CASES:
        if (path := arguments.out / f"{name}.json").exists():
            record = json.loads(path.read_text())
            setting = f"On {record['hardware']}; threads: {record['threads'] or 'all'}."
            sections.append(
                "\n\n".join([f"### {name}", table(record["rows"]), " ".join([*record["findings"], setting])])
            )
    (arguments.out / "tables.md").write_text("\n\n".join(sections) + "\n")
    print(*sections, sep="\n\n")


if __name__ == "__main__":
    main()
