"""From a problem to the run of a method on it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bilevel_milp.checks.point import require_checkable
from bilevel_milp.engine import Context, Halt
from bilevel_milp.engine.highs import validated
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.features import Feature
from bilevel_milp.methods import SOS1, BranchAndCut, Method, Outcome, ValueFunction
from bilevel_milp.methods.branch_and_cut import prepare_refusal
from bilevel_milp.methods.master import BOUND_FACTORS
from bilevel_milp.methods.spatial import SpatialSOS1
from bilevel_milp.presolve.idle import IdleIntegrality
from bilevel_milp.presolve.pessimistic import Pessimistic
from bilevel_milp.problem import Problem, integer_followers
from bilevel_milp.reformulation.assumptions import unproved_convex
from bilevel_milp.solving.at_decision import AtDecision
from bilevel_milp.solving.conclusion import value_of
from bilevel_milp.solving.forms import Forms, with_linear_goal
from bilevel_milp.solving.infimum import Infimum, Run
from bilevel_milp.solving.refusals import beyond_pessimistic
from bilevel_milp.solving.registry import Auto, method_for
from bilevel_milp.solving.sharing import warn_of_no_tree

_CHECK_SECONDS = 5e-6  # About what the check takes for each coefficient.
_MILP_SECONDS = 8e-3  # And for each integer follower.


def run_method(
    forms: Forms, method: Method, context: Context, pessimistic: bool, at_decision: bool = False
) -> tuple[Method, Outcome]:
    """Choose the method, apply the reductions that every method shares, and run it.

    `at_decision` says that the caller has fixed variables of the leader.
    """
    stated, root = forms.stated, context
    reserve_for_check(stated, context)
    try:
        keeps_integers = method != Auto() and Feature.INTEGER_FOLLOWER in method.accepts
        idle = None if keeps_integers else IdleIntegrality(pessimistic, method == Auto())
        problem, context = forms.for_methods(context, idle, keeps_goal=pessimistic)
        run = partial(_run, forms, at_decision)
        if not pessimistic:
            return run(problem, method, context, partial(_offer_start, stated, root))

        if reason := beyond_pessimistic(forms.with_linear_rows, len(forms.checked.rows)):
            raise UnsupportedError(f'response="pessimistic" cannot handle {reason}')
        if method != Auto() or integer_followers(problem):  # Refuse in the model's own terms.
            method_for(with_linear_goal(problem, context)[0], method, context, problem is stated)
        require_checkable(problem)
        adversarial, run = Pessimistic().apply(problem, context), partial(_run_adversarial, run)
        if adversarial.hopeful:
            _offer_start(stated, root)
            return Infimum(forms, adversarial, root, run).search(method)
        context = context.through(adversarial)
        return run(adversarial.part, method, context, partial(_offer_start, stated, root))
    except Halt as halt:
        return method, Outcome(halt.termination)
    except UnsupportedError as error:
        error.args = (forms.in_stated_terms(str(error)),)
        raise


def reserve_for_check(stated: Problem, context: Context) -> None:
    size = stated.rows.matrix.nnz + 10 * len(stated.columns)
    context.reserve(_CHECK_SECONDS * size + _MILP_SECONDS * len(integer_followers(stated)))


def _run(
    forms: Forms,
    at_decision: bool,
    problem: Problem,
    method: Method,
    context: Context,
    set_cutoff: Callable[[], None],
) -> tuple[Method, Outcome]:
    are_for_scip = any("/" in str(name) for name in context.settings.solver_options)
    if are_for_scip and method == Auto() and problem is not forms.stated:
        # As stated, the model is one for SCIP.
        has_kkt = not (integer_followers(problem) or unproved_convex(problem))
        method = SOS1(solver="scip") if has_kkt else ValueFunction()
    is_auto = method == Auto()
    method = method_for(problem, method, context, problem is forms.stated)
    require_checkable(problem)
    if method.on_highs:
        context.highs_options |= validated(context.settings.solver_options)
    if is_auto and at_decision and AtDecision().suits(problem):
        method = AtDecision()
    if not at_decision:
        warn_of_no_tree(method, context)
    # SCIP's search takes its units from points of its own, and finds none below a good start.
    if not isinstance(method, SpatialSOS1):
        set_cutoff()
    try:
        outcome = method.run(problem, context)
    except Halt as halt:
        outcome = Outcome(halt.termination)
    if not isinstance(outcome, Outcome):
        raise TypeError(f"The run of method '{method.name}' must return an Outcome.")
    if problem is forms.stated or outcome.checked is None:
        return method, outcome
    if problem is not forms.checked:
        return method, replace(outcome, checked=None)
    checked = forms.as_stated(outcome.checked, forms.inverted(outcome.checked.point))
    return method, replace(outcome, checked=checked if checked.check.feasible else None)


def _run_adversarial(
    run: Run, problem: Problem, method: Method, context: Context, set_cutoff: Callable[[], None]
) -> tuple[Method, Outcome]:
    """Run a method on a pessimistic problem's optimistic form."""
    problem, context = with_linear_goal(problem, context)
    if isinstance(method, BranchAndCut) or any(problem.tie_breaks):
        prepare_refusal(problem, context)
    refusal = None if method in (Auto(), SOS1(solver="scip")) else method.refusal(problem)
    if any(problem.tie_breaks):
        method = BranchAndCut() if method == Auto() else method
        is_able = isinstance(method, BranchAndCut)
        refusal = method.refusal(problem) if is_able else "integer followers that break ties"
    if refusal:
        remedy = 'Use method "auto".'
        if isinstance(method, BranchAndCut):
            remedy = BOUND_FACTORS
        raise UnsupportedError(
            f"Method '{method.name}' cannot handle the pessimistic form, which has {refusal}. "
            f"{remedy}"
        )
    method, outcome = run(problem, method, context, set_cutoff)
    return method, replace(outcome, checked=None)


def _offer_start(stated: Problem, root: Context) -> None:
    if root.start is not None:
        root.offer(root.start, value_of(stated, root.start))
