"""What the checker reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Violation:
    """One broken rule.

    Attributes:
        kind: Which rule, such as "late_pickup" or "capacity". docs/formats.md lists the kinds.
        place: The file or table in which it shows, with the line or row if there is one.
        message: What is wrong, under the instance's own ids.
    """

    kind: str
    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.kind}: {self.message}"


@dataclass(frozen=True)
class Verdict:
    """What `check` found, with the totals that it worked out for itself. A verdict is true if it is `valid`.

    The totals cover the whole run, any warm-up included.

    Attributes:
        violations: Each broken rule.
        requests: The number of requests. Of a simulation, only those admitted count.
        served: The number of requests that are dropped off.
        drive_seconds: The seconds that all vehicles drive.
        vehicle_km: The kilometres that all vehicles drive.
        late: The number of requests served that miss a limit. That is no violation where traffic explains it, or where
            the plan was made on estimated times.
        unit: That of a benchmark file whose times are not seconds. `drive_seconds` is then in it.
    """

    violations: tuple[Violation, ...]
    requests: int
    served: int
    drive_seconds: float
    vehicle_km: float
    late: int
    unit: str | None = None

    @property
    def valid(self) -> bool:
        """Whether there are no violations."""
        return not self.violations

    def __bool__(self) -> bool:
        return self.valid

    def __str__(self) -> str:
        if self.valid:
            driven = f"{self.drive_seconds:,.0f} s and {self.vehicle_km:,.1f} km"
            if self.unit:
                driven = f"{self.drive_seconds:,.2f} {self.unit}"
            late = f" Late: {self.late:,}." if self.late else ""
            return f"Valid: {self.served:,} of {self.requests:,} requests served, {driven} driven.{late}"
        count = len(self.violations)
        noun = "violation" if count == 1 else "violations"
        return "\n".join([*map(str, self.violations), f"Not valid: {count:,} {noun}."])
