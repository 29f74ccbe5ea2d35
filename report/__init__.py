"""Charts and maps for papers and notebooks, and the HTML report that is made of them."""

from fleetform.report.charts import plot_batch_gaps, plot_batch_times, plot_histogram, plot_rejections, plot_states
from fleetform.report.comparisons import plot_front, plot_profile, plot_sensitivity, plot_tradeoff
from fleetform.report.manifest import write_manifest
from fleetform.report.maps import plot_coverage, plot_density, plot_fleet, plot_routes
from fleetform.report.page import write_report

__all__ = [
    "plot_batch_gaps",
    "plot_batch_times",
    "plot_coverage",
    "plot_density",
    "plot_fleet",
    "plot_front",
    "plot_histogram",
    "plot_profile",
    "plot_rejections",
    "plot_routes",
    "plot_sensitivity",
    "plot_states",
    "plot_tradeoff",
    "write_manifest",
    "write_report",
]
