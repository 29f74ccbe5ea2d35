"""Lets a test act at the moment that a solver is under way, however slow the machine."""

import re
import subprocess
from functools import cache

import pyscipopt
from pyomo.common.tee import TeeStream

# A line of each solver's progress table that shows a gap, and so both a solution and a bound.
_GAP_LINES = {
    "highs": r"\d%\s+\S+\s+\S+\s+\d+\.\d+%",
    "gurobi": r"\d\s+\d+\.\d+%\s+\S+\s+\d+s",
    "xpress": r"\d\s+\d+\.\d+%\s+\d+\s+\d+",
}


def once_under_way(solver, action, patch):
    """Calls `action` once, in the process that runs the solver. `patch` is a MonkeyPatch.

    By then a library has a solution and a bound, and a separate program has been started on the model.
    """
    if solver in ("cbc", "glpk"):
        # A program's log can sit in its buffer for minutes.
        _watch_programs(cache(action), patch)
    elif solver == "scip":
        # SCIP holds the GIL, so no thread could read its log until it has finished.
        _watch_scip(cache(action), patch)
    elif solver == "cplex":
        _watch_cplex(cache(action), patch)
    else:
        _watch_log(_GAP_LINES[solver], cache(action), patch)


def _watch_programs(action, patch):
    communicate = subprocess.Popen.communicate

    def watched(program, *arguments, **options):
        if any(str(word).endswith(".lp") for word in program.args):
            action()
        return communicate(program, *arguments, **options)

    patch.setattr(subprocess.Popen, "communicate", watched)


def _watch_log(pattern, action, patch):
    class Watcher:
        unfinished = ""

        def write(self, text):
            *lines, self.unfinished = (self.unfinished + text).split("\n")
            if any(re.search(pattern, line) for line in lines):
                action()
            return len(text)

        def flush(self):
            pass

    start = TeeStream.__init__
    patch.setattr(TeeStream, "__init__", lambda self, *streams, **options: start(self, *streams, Watcher(), **options))


def _watch_scip(action, patch):
    def look(model, _):
        if model.getNSols() and model.getGap() < 1:
            action()

    class Watched(pyscipopt.Model):
        def optimize(self):
            self.attachEventHandlerCallback(look, [pyscipopt.SCIP_EVENTTYPE.NODESOLVED])
            super().optimize()

    patch.setattr(pyscipopt, "Model", Watched)


def _watch_cplex(action, patch):
    import cplex

    class Watcher(cplex.callbacks.MIPInfoCallback):
        def __call__(self):
            if self.has_incumbent() and self.get_num_nodes():
                action()

    solve = cplex.Cplex.solve
    patch.setattr(cplex.Cplex, "solve", lambda self: (self.register_callback(Watcher), solve(self)))
