"""On what terms requests may be rejected: at a price of their own, and together with others."""

import numpy as np

from fleetform.jit import Bools, Floats, Ints, read_only
from fleetform.routing.problem import ALONE, Problem
from fleetform.routing.routes import Routes


def penalties(problem: Problem, requests: Ints, reject_penalty: float | None) -> Floats:
    """What it costs to reject each: its own penalty, or else the one given. Without either it is infinite."""
    own = problem.terms["penalty"][requests]
    return np.where(np.isnan(own), np.inf if reject_penalty is None else reject_penalty, own)


def without_terms(problem: Problem) -> Problem:
    """Each request stands alone and has no price, as those do that are promised."""
    terms = np.empty_like(problem.terms)
    terms["party"] = ALONE
    terms["penalty"] = np.nan
    return problem._replace(terms=read_only(terms))


def with_mates(problem: Problem, requests: Ints) -> Bools:
    """Per request of the problem: whether it is one of these, or is to be served together with one."""
    party = problem.terms["party"]
    marked = np.zeros(len(party), dtype=np.bool_)
    marked[requests] = True
    return np.asarray(marked | np.isin(party, party[marked & (party != ALONE)]))


def without_a_mate(problem: Problem, requests: Ints) -> Bools:
    """Per request of these: whether another that it is to be served together with is not among them."""
    party = problem.terms["party"]
    if (party[requests] == ALONE).all():
        return np.zeros(len(requests), dtype=np.bool_)
    return with_mates(problem, np.setdiff1d(np.flatnonzero(party != ALONE), requests))[requests]


def keeps_its_terms(problem: Problem, routes: Routes, promised: Ints) -> bool:
    """Whether a plan serves each promised request, and splits no party."""
    served = routes.waiting()
    return bool(np.isin(promised, served).all() and not without_a_mate(problem, served).any())


def in_parties(problem: Problem, requests: Ints) -> tuple[Ints, Ints]:
    """The requests in their order, but with mates moved up to the first of them; and where each party begins.

    A request without a mate is a party of its own. The last beginning is the number of requests.
    """
    party = problem.terms["party"][requests]
    if (party == ALONE).all():
        return requests, np.arange(len(requests) + 1)
    _, first, inverse = np.unique(party, return_index=True, return_inverse=True)
    place = np.where(party == ALONE, np.arange(len(requests)), first[inverse])
    order = np.argsort(place, kind="stable")
    return requests[order], np.append(np.unique(place[order], return_index=True)[1], len(requests))


def parties_among(party: Ints) -> list[Ints]:
    """The positions of each party that has several in this array of parties."""
    linked = np.flatnonzero(party != ALONE)
    linked = linked[np.argsort(party[linked], kind="stable")]
    return [some for some in np.split(linked, np.flatnonzero(np.diff(party[linked])) + 1) if len(some) > 1]
