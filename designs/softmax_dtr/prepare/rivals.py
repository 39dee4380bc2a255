"""The regimes that the best one is compared with: fixed ones, and the user's own rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.datasets.errors import DataError
from rdx.designs.softmax_dtr.prepare.decisions import Decision
from rdx.designs.softmax_dtr.prepare.layout import Units
from rdx.estimators.core.arrays import Bools, Ints
from rdx.estimators.softmax_dtr.fit import Regime

# Five stages of two actions. Each fixed regime costs a pass and adds three rows.
MAX_REGIMES = 32


@dataclass(frozen=True)
class Rival:
    """A regime that a result names."""

    kind: Literal["observed", "fitted", "tree", "fixed", "rule"]
    name: str
    regime: Regime = ()
    """If it is fixed, its actions."""


OBSERVED = Rival("observed", "observed practice")
FITTED = Rival("fitted", "fitted rule")
TREE = Rival("tree", "fitted tree")


def fixed_rival(decisions: Sequence[Decision], regime: Regime) -> Rival:
    """A fixed regime under its name."""
    return Rival("fixed", regime_name(decisions, regime), regime)


def regime_name(decisions: Sequence[Decision], regime: Regime, *, spoken: bool = False) -> str:
    """Such as `drug, then switch or else augment`."""
    parts = [
        " or else ".join((d.spoken if spoken else d.actions)[a] for a in preference)
        for d, preference in zip(decisions, regime, strict=True)
    ]
    if spoken and len(parts) > 2 and len(set(parts)) == 1:
        return f"{parts[0]} at every stage"
    return ", then ".join(parts)


def contrasts_of(spec: RegimeSpec, decisions: Sequence[Decision]) -> list[tuple[Rival, Rival]]:
    """The two sides of each of the spec's contrasts."""
    pairs = [(_side(spec, decisions, a), _side(spec, decisions, b)) for a, b in spec.contrasts]
    if any(first == second for first, second in pairs) or len(set(pairs)) < len(pairs):
        raise DataError("`contrasts` names one action in two ways. Give each pair once.")
    return pairs


def _side(spec: RegimeSpec, decisions: Sequence[Decision], side: str | list[list[str]]) -> Rival:
    if isinstance(side, str):
        words = {"observed": OBSERVED, OBSERVED.name: OBSERVED, "fitted": FITTED}
        words |= {"tree": TREE} if spec.method.tree_depth else {}
        named = Rival("rule", side) if side in spec.rules else words.get(side)
        if named is not None and len(decisions) == 1 and side in decisions[0].actions:
            other = "rename the rule" if named.kind == "rule" else "relabel the action"
            raise DataError(
                f"In `contrasts`, {side!r} could be the action of that name, or not. For the "
                f"action write [{side}]; otherwise {other}."
            )
        if named is not None:
            return named
        side = [[side]]
    regime = tuple(tuple(d.places(x, "contrasts")) for d, x in zip(decisions, side, strict=True))
    return fixed_rival(decisions, regime)


def rules_of(
    spec: RegimeSpec, units: Units, decisions: Sequence[Decision], complete: Bools
) -> dict[str, list[Ints]]:
    """For each rule and stage, the action of each complete unit with a choice; -1 if none fits."""
    rules: dict[str, list[Ints]] = {name: [] for name in spec.rules}
    for name, rule in spec.rules.items():
        for t, (decision, lines) in enumerate(zip(decisions, rule, strict=True)):
            chosen, given = complete & decision.has_choice, np.full(units.count, -1)
            for line in lines:
                a, when = (
                    decision.place(line.action, f"rules.{name}"),
                    spec.dated_conditions(line, t),
                )
                waiting = chosen & (given < 0) & decision.available[a]
                if (unknown := waiting & units.undecided(when)).any():
                    raise DataError(
                        f"At {decision.title}, a column that `rules.{name}` needs is blank for "
                        f"{unknown.sum():,} units ({units.example(unknown)}). Put first a line "
                        "that says what they get, with the op `missing`."
                    )
                given[waiting & units.matches(when)] = a
            rules[name].append(given[chosen])
    return rules


def regimes_of(spec: RegimeSpec, decisions: Sequence[Decision]) -> list[Regime]:
    """The spec's fixed regimes, or by default all."""
    if spec.regimes is not None:
        given = [
            tuple(tuple(d.places(own, "regimes")) for d, own in zip(decisions, regime, strict=True))
            for regime in spec.regimes
        ]
        return list(dict.fromkeys(given))
    return _possible_regimes(decisions)


def _possible_regimes(decisions: Sequence[Decision]) -> list[Regime]:
    """Every sequence of actions, less those that availability rules out; none if too many.

    An action is ruled out if it was open to none of the eligible units that had followed the
    sequence so far, as when each first action leads to its own options.
    """
    paths: list[tuple[tuple[tuple[int], ...], Bools]] = [((), np.ones_like(decisions[0].eligible))]
    for decision in decisions:
        longer = []
        for path, followed in paths:
            facing = followed & decision.eligible
            for a, available in enumerate(decision.available):
                if (facing & available).any() or not facing.any():
                    kept_to = (decision.action == a) | ~decision.eligible
                    longer.append(((*path, (a,)), followed & kept_to))
        if len(paths := longer) > MAX_REGIMES:
            return []
    return [path for path, _ in paths]
