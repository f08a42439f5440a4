"""Runs a solver for quadratic losses on the loss of any family, never letting it rise."""

from dataclasses import dataclass, fields, replace
from typing import Protocol, Self

import numpy as np

from linecause.engine.lowrank.samples import EXACT_LOSS, Quadratic, Samples, apply
from linecause.engine.schema.products import Flags, Floats, Ints


@dataclass(frozen=True)
class Fits:
    """c fits of B = UV. A model without factors keeps its cells in U (c, s·t, 1), with V = 1."""

    owner: Ints
    """(c,), ascending: the resample of each fit."""
    u: Floats
    """(c, s, r). A fit of lower rank than the batch has columns of zeros, which stay zero."""
    v: Floats
    """(c, r, t)."""
    terms: Floats
    loss: Floats
    converged: Flags
    iterations: Ints

    @classmethod
    def start(cls, samples: Samples, owner: Ints, u: Floats, v: Floats) -> "Fits":
        loss, terms = samples.expanded(owner, product(u, v))
        return cls(owner, u, v, terms, loss, np.zeros(len(owner), bool), np.zeros_like(owner))

    @property
    def cells(self) -> Floats:
        return product(self.u, self.v)

    def take(self, which: Ints) -> "Fits":
        return Fits(*(getattr(self, item.name)[which] for item in fields(self)))

    def put(self, which: Ints, other: "Fits") -> None:
        for item in fields(self):
            getattr(self, item.name)[which] = getattr(other, item.name)


def product(u: Floats, v: Floats) -> Floats:
    return (u @ v).reshape(len(u), u.shape[1] * v.shape[2])


@dataclass(frozen=True)
class Solution:
    u: Floats
    v: Floats
    converged: Flags
    iterations: Ints


class Solver(Protocol):
    """Minimises a batch of penalised quadratics from a start, without raising any of them."""

    def penalty(self, u: Floats, v: Floats) -> Floats: ...

    def minimise(self, problem: Quadratic, u: Floats, v: Floats) -> Solution: ...

    def take(self, which: Ints) -> Self: ...


def descend(
    samples: Samples, solver: Solver, start: Fits, rounds: int, precision: float | None = None
) -> Fits:
    """Minimise loss + penalty in at most `rounds` passes over the products.

    With no rounds the expansion at the anchor stands in for the loss. Otherwise each round
    minimises the exact gradient's quadratic model, with the anchor's Hessian times a stiffness
    learnt from the last step. A step that raises the objective is undone and the model stiffened,
    which is the backtracking that families without a Lipschitz constant need.
    """
    precision = precision or samples.precision
    if rounds == 0 or samples.regression.family.quadratic:
        problem = replace(samples.quadratic(start.owner), precision=precision)
        solved = solver.minimise(problem, start.u, start.v)
        fits = Fits.start(samples, start.owner, solved.u, solved.v)
        iterations = start.iterations + solved.iterations
        return replace(fits, converged=solved.converged, iterations=iterations)

    fits = start.take(np.arange(len(start.owner)))
    fits.loss[:], gradient, terms_gradient = samples.exact(fits.owner, fits.cells, fits.terms)
    fits.converged[:] = False
    stiffness: Floats = np.ones(len(fits.owner))
    active = np.arange(len(fits.owner))
    for _ in range(rounds):
        old, part, stiff = fits.take(active), solver.take(active), stiffness[active]
        owner, cells, weight = old.owner, old.cells, 1 / stiff
        slope, terms_slope = gradient[active], terms_gradient[active]
        profiled = (slope - apply(samples.coupling, owner, terms_slope)) * weight[:, None]
        pull = apply(samples.hessian, owner, cells)
        constant = old.loss * weight + _dot(pull / 2 - profiled, cells)
        problem = Quadratic(samples.hessian, owner, pull - profiled, constant, weight, precision)
        solved = part.minimise(problem, old.u, old.v)

        step: Floats = product(solved.u, solved.v) - cells
        own_step = -apply(samples.terms_inverse, owner, terms_slope) * weight[:, None]
        terms_step = own_step - apply(samples.coupling.transpose(0, 2, 1), owner, step)
        terms = old.terms + terms_step
        loss, new_slope, new_terms_slope = samples.exact(owner, cells + step, terms)
        modelled = _dot(step, apply(samples.hessian, owner, step))
        modelled -= _dot(own_step, terms_slope) * weight
        measured = _dot(new_slope - slope, step) + _dot(new_terms_slope - terms_slope, terms_step)

        after = loss + part.penalty(solved.u, solved.v)
        better = after <= old.loss + part.penalty(old.u, old.v)
        settled = modelled * stiff <= 4 * precision * np.maximum(old.loss, EXACT_LOSS)
        settled &= solved.converged
        iterations = old.iterations + solved.iterations
        new = Fits(owner, solved.u, solved.v, terms, loss, settled, iterations)
        fits.put(active[better], new.take(np.flatnonzero(better)))
        fits.converged[active] = settled
        gradient[active[better]] = new_slope[better]
        terms_gradient[active[better]] = new_terms_slope[better]
        ratio = measured / np.maximum(modelled, 1e-300)
        stiffness[active] = np.clip(ratio, stiff * np.where(better, 0.25, 2), stiff * 10)
        active = active[~settled]
        if not len(active):
            break
    return fits


def _dot(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("cp,cp->c", left, right))
