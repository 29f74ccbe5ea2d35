"""Runs contestants, each in its own process, and keeps a row of figures for each."""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

_HEADER = ("Run", "Served", "Driven", "Proof", "Batch: mean, longest", "Time", "JIT", "Memory")
_JOB_KEYS = ("overrides", "warm_up_size")


@dataclass
class Bench:
    workloads: Path
    scratch: Path
    threads: int | None
    repeats: int
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def cache(self) -> Path:
        return self.scratch / "cache"

    def run(
        self, name: str | None, run: str, instance: str | Path, repeated: bool = False, **options: Any
    ) -> dict[str, Any]:
        """A contestant's figures; if `repeated`, their medians. One without a name gets no row."""
        job = {key: options.pop(key) for key in _JOB_KEYS if key in options}
        job |= {"run": run, "instance": str(self.workloads / instance), "options": options}
        command = [sys.executable, str(Path(__file__).with_name("contestant.py")), json.dumps(job)]
        runs = []
        for _ in range(self.repeats if repeated else 1):
            printed = subprocess.check_output(command, env=os.environ | {"FLEETFORM_CACHE": str(self.cache)})
            runs.append(json.loads(printed.splitlines()[-1]))
            if runs[-1].get("valid") is False:
                raise SystemExit(f"{name}: the result does not pass the check.")
        figures = runs[0] | {"runs": len(runs)}
        for key in ("seconds", "jit_seconds", "gigabytes"):
            if key in figures:
                figures[key] = statistics.median(one[key] for one in runs)
        if name:
            self.rows[name] = figures
            print(f"  {name}: {figures['seconds']:.1f} s", file=sys.stderr, flush=True)
        return figures


def peak_gigabytes(processes: tuple[int, ...] = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) -> float:
    """The peak memory so far: by default of this process, or of a solver's child process if that was higher."""
    peak = max(resource.getrusage(who).ru_maxrss for who in processes)
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def measured_command(*arguments: str | Path) -> str:
    """Runs the command line, and says its time and peak memory. An earlier child's peak would count too."""
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "fleetform", *arguments], check=True)
    return f"{time.perf_counter() - started:.0f} s, {peak_gigabytes((resource.RUSAGE_CHILDREN,)):.2f} GB"


def table(rows: dict[str, dict[str, Any]]) -> str:
    cells = [_cells(name, figures) for name, figures in rows.items()]
    used = [column for column in range(len(_HEADER)) if any(row[column] for row in cells)]
    lines = [_HEADER, ("---",) * len(_HEADER), *cells]
    return "\n".join("| " + " | ".join(line[column] for column in used) + " |" for line in lines)


def _cells(name: str, figures: dict[str, Any]) -> tuple[str, ...]:
    driven = f"{figures['drive_seconds']:,.0f} s" if "drive_seconds" in figures else ""
    proof = batch = ""
    if "batches" in figures:
        driven = f"{figures['vehicle_km']:,.0f} km"
        if figures["pricing_seconds"]:
            proof = f"{figures['batches_optimal']} of {figures['batches']} batches"
            batch = f"{figures['mean_batch_seconds']:.2f} s, {figures['max_batch_seconds']:.1f} s"
    elif "status" in figures:
        gap = "no bound" if figures["gap"] is None else f"gap {figures['gap']:.2%}"
        proof = "optimal" if figures["status"] == "optimal" else gap
    return (
        f"{name} ({figures['version']})" if "version" in figures else name,
        f"{figures['served']:,}",
        driven,
        proof,
        batch,
        f"{figures['seconds']:,.1f} s" + (f", median of {figures['runs']}" if figures["runs"] > 1 else ""),
        f"{figures['jit_seconds']:.1f} s" if "jit_seconds" in figures else "",
        f"{figures['gigabytes']:.2f} GB",
    )
