"""On what terms requests may be rejected: at a price of their own, and in bundles, which are served all or none."""

import numpy as np

from fleetform.jit import Bools, Floats, Ints, read_only
from fleetform.routing.problem import ALONE, Problem
from fleetform.routing.routes import Routes


def penalties(problem: Problem, requests: Ints, reject_penalty: float | None) -> Floats:
    """What it costs to reject each request: its own penalty, or else the one given, or else infinity."""
    own = problem.terms["penalty"][requests]
    return np.where(np.isnan(own), np.inf if reject_penalty is None else reject_penalty, own)


def without_terms(problem: Problem) -> Problem:
    """The problem in which no request is in a bundle or has a price, as promised requests are treated."""
    terms = np.empty_like(problem.terms)
    terms["bundle"] = ALONE
    terms["penalty"] = np.nan
    return problem._replace(terms=read_only(terms))


def with_linked(problem: Problem, requests: Ints) -> Bools:
    """Per request of the problem: whether it is one of these, or in a bundle with one."""
    bundle = problem.terms["bundle"]
    marked = np.zeros(len(bundle), dtype=np.bool_)
    marked[requests] = True
    return np.asarray(marked | np.isin(bundle, bundle[marked & (bundle != ALONE)]))


def in_split_bundle(problem: Problem, requests: Ints) -> Bools:
    """Per request of these: whether some other request of its bundle is not among them."""
    bundle = problem.terms["bundle"]
    if (bundle[requests] == ALONE).all():
        return np.zeros(len(requests), dtype=np.bool_)
    return with_linked(problem, np.setdiff1d(np.flatnonzero(bundle != ALONE), requests))[requests]


def keeps_its_terms(problem: Problem, routes: Routes, promised: Ints) -> bool:
    """Whether a plan serves each promised request, and splits no bundle."""
    served = routes.waiting()
    return bool(np.isin(promised, served).all() and not in_split_bundle(problem, served).any())


def in_bundles(problem: Problem, requests: Ints) -> tuple[Ints, Ints]:
    """The requests in their order, with each bundle moved up to its first member; and where each bundle begins.

    A request that is linked to no other is a bundle of its own. The last beginning is the number of requests.
    """
    bundle = problem.terms["bundle"][requests]
    if (bundle == ALONE).all():
        return requests, np.arange(len(requests) + 1)
    _, first, inverse = np.unique(bundle, return_index=True, return_inverse=True)
    place = np.where(bundle == ALONE, np.arange(len(requests)), first[inverse])
    order = np.argsort(place, kind="stable")
    return requests[order], np.append(np.unique(place[order], return_index=True)[1], len(requests))


def bundles_among(bundle: Ints) -> list[Ints]:
    """The positions of each bundle that has several in this array of bundles."""
    linked = np.flatnonzero(bundle != ALONE)
    linked = linked[np.argsort(bundle[linked], kind="stable")]
    return [some for some in np.split(linked, np.flatnonzero(np.diff(bundle[linked])) + 1) if len(some) > 1]
