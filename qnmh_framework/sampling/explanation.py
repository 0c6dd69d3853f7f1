"""What a run will do and why, in words, before it is made."""

import ast
import inspect
import re
import textwrap
import time
from collections.abc import Iterator

import numpy as np

from ..chains.chain import advance
from ..chains.plan import Decisions, RunPlan
from ..diagnostics.forewarning import spell_seconds, threshold_advice
from ..distributions import Distribution
from ..errors import held_doubts
from ..estimators import LikelihoodEstimator, Problem
from ..estimators.candidates import built_in_candidates
from ..estimators.parts import split
from ..estimators.problem import values_at
from .planning import Request, default_draws

SEED, PILOT_SECONDS = 0, 2.0
# The words by which an obstacle points at one of the model's methods, the most telling first
METHOD_WORDS = {
    "initial": r"\binitial\b|first state",
    "transition": r"\btransition\b|few values|whose noise|are linear",
    "observation": r"\bobservation\b",
}


class Explanation(str):
    """What :meth:`Sampler.explain` returns: a text, which a notebook shows as it is."""

    estimator: LikelihoodEstimator
    """The one that will run, as it was tuned."""
    seconds: float
    """That a default run is expected to take on one core, once the model is compiled."""

    def __repr__(self) -> str:
        return str(self)


def _return_lines(problem: Problem, method: str) -> Iterator[str]:
    """Where the model's method returns its distribution, if its source is at hand."""
    function = inspect.unwrap(getattr(type(problem.model), method))
    try:
        lines, first = inspect.getsourcelines(function)
        tree = ast.parse(textwrap.dedent("".join(lines)))
    except OSError, TypeError, SyntaxError:
        yield f"{type(problem.model).__name__}.{method}"
        return
    own = getattr(tree.body[0], "body", [])
    inner = {
        id(node) for each in own if isinstance(each, ast.FunctionDef) for node in ast.walk(each)
    }
    for node in ast.walk(tree):
        if isinstance(node, ast.Return) and id(node) not in inner:
            place = f"{inspect.getsourcefile(function)}, line {first + node.lineno - 1}"
            yield f"{place}: `{lines[node.lineno - 1].strip()}`"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1 and not noun.endswith("s"))


def _detected(plan: RunPlan) -> Iterator[str]:
    problem, calls = plan.problem, plan.problem.calls
    values = values_at(problem, plan.prior.evaluate(plan.best_position).values, 0)
    with np.errstate(all="ignore"):
        first = calls.initial(values)
        x, earliest = np.ravel(first.sample(np.random.default_rng(SEED))), problem.rows[:2]
        laws: dict[str, Distribution] = {
            "First state": first,
            "Transition": calls.transition(values, x, earliest[-1]),
            "Observation": calls.observation(values, x, earliest[0]),
        }
    units, gaps = problem.observed.units, int(np.isnan(problem.y).sum())
    data = f"{_count(calls.series, 'series')} at {_count(len(problem.y), 'time')}"
    data += f" in {_count(len(units), 'unit')}" if units else ""
    yield f"Data: {data}" + (f", with {_count(gaps, 'value')} missing." if gaps else ".")
    yield f"{_count(problem.size, 'free parameter')}, and {_count(calls.states, 'state')}."
    yield " ".join(f"{name}: {type(law).__name__}." for name, law in laws.items())
    if not problem.traced():
        yield f"It cannot be compiled, and runs on the slow NumPy path. {problem.why_untraceable}"
        return
    yield "It compiles to machine code."
    if (parts := len(split(problem))) > 1:
        yield f"It falls into {parts} independent parts, which are filtered apart."


def _chosen(plan: RunPlan, decisions: Decisions, *, stated: bool) -> Iterator[str]:
    likelihood, sd = plan.estimator.bind(plan.problem), decisions.log_likelihood_sd
    quality = "estimates the likelihood without bias" if likelihood.noisy else "is exact"
    yield f"Estimator: {plan.estimator!r}{', as stated' * stated}. It {quality}."
    if sd is not None:
        yield f"The log of that estimate has a standard deviation of about {sd:.2g}."
    if likelihood.noisy and (advice := threshold_advice(plan.problem)):
        yield advice
    if likelihood.no_gradient:
        yield f"There is no gradient, as {likelihood.no_gradient}."
    yield f"Move: {type(plan.move).__name__}."


def _passed_over(plan: RunPlan, *, stated: bool) -> Iterator[str]:
    """The candidates that are tried before the one that runs."""
    problem = plan.problem
    if not plan.estimator.bind(problem).noisy:
        return
    for candidate in built_in_candidates():
        name, reason = type(candidate).__name__, candidate.obstacle(problem)
        if type(candidate) is type(plan.estimator):
            return
        if reason is None:
            why = "leave `estimator` out to have it tried" if stated else "it did worse in a trial"
            yield f"{name} applies; {why}."
            continue
        yield f"{reason}." if reason.startswith(name) else f"{name} does not apply: {reason}."
        method = next((m for m, words in METHOD_WORDS.items() if re.search(words, reason)), None)
        yield from (f"  See {line}" for line in (_return_lines(problem, method) if method else ()))


def _seconds_for_a_chain(plan: RunPlan, iterations: int) -> float:
    """From the start of one. Its first steps are made twice, since they may compile."""
    state, spans = None, []
    for restart, seconds in (True, PILOT_SECONDS / 10), (True, 0.0), (False, PILOT_SECONDS):
        before, start = 0 if restart or state is None else state.iteration, time.perf_counter()
        segment = advance(plan, 0, None if restart else state, iterations, seconds)
        if segment.error:
            raise segment.error
        state = segment.state
        spans.append(time.perf_counter() - start)
    assert state is not None
    return spans[1] + spans[2] * (iterations - before) / max(state.iteration - before, 1)


def _section(title: str, lines: list[str]) -> list[str]:
    return [title, *(f"  {line}" for line in lines)] if lines else []


def explain(request: Request) -> Explanation:
    """Decide as a run would. What that run would warn of at its start is part of the text."""
    with held_doubts():
        decisions = request.decide(SEED)
    plan, stated = request.plan(decisions), request.estimator is not None
    chains, draws = len(plan.starts), default_draws(plan)
    seconds = chains * _seconds_for_a_chain(plan, plan.warmup + draws)
    length = f"{chains} chains of {plan.warmup:,} warm-up iterations and {draws:,} draws"
    duration = f"{length} take about {spell_seconds(seconds)} of one core's time, once compiled."
    lines = [
        *_section(f"What was detected in {type(plan.problem.model).__name__}", [*_detected(plan)]),
        *_section("What will run", [*_chosen(plan, decisions, stated=stated), duration]),
        *_section("Why nothing faster", [*_passed_over(plan, stated=stated)]),
        *_section("What it will warn of", decisions.doubts),
    ]
    text = Explanation("\n".join(lines))
    text.estimator, text.seconds = plan.estimator, seconds
    return text
