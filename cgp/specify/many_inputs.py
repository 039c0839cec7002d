"""Refuse a fit in very many inputs that would not end, before it starts."""

from cgp import limits
from cgp.kernels.additive import terms_of
from cgp.kernels.base import Kernel
from cgp.learn.additive_sampler import suits_the_sampler
from cgp.solver.problem import Problem

_INPUTS_FOR_ANY_FIT = 100


def check_many_inputs(problem: Problem, kernel: Kernel, *, is_averaged: bool, rules_at_points: int) -> None:
    """Only the terms of an additive kernel are learned and constrained in a time that is linear in the inputs."""
    if problem.inputs <= _INPUTS_FOR_ANY_FIT:
        return
    if not (is_averaged and suits_the_sampler(problem, kernel)):
        free = [slot for slot in kernel.slots(problem.inputs) if slot.value is None]
        limits.CLIMBED_TERMS.check(len(terms_of(kernel, problem.inputs)) * bool(free))
        limits.CLIMBED_PARAMETERS.check(len(free))
    limits.RULES_BY_INPUTS.check(rules_at_points * problem.inputs)
