"""What every strategy must do."""

import gc
import pickle
import types

import numpy as np
import pandas as pd
import pytest

from crowdbid import Bids, InputError, Market
from crowdbid.agents import get_strategy
from crowdbid.agents.misreports import WAYS
from crowdbid.agents.registry import PATHS
from reference.models import CITY, build, play

FIXED = CITY | {"redraw": "never"}
GROUPS = [{"strategy": name} for name in PATHS] + [
    {"strategy": "hedge", "way": way} for way in WAYS
]
every = pytest.mark.parametrize("group", GROUPS, ids=lambda group: "-".join(group.values()))


def scenario_for(group):
    if group.get("way") == "window":
        return CITY | {"horizon": 10, "order_window": 5, "carrier_window": 30}
    return FIXED if group["strategy"] == "best-response" else CITY


@every
@pytest.mark.parametrize("bundles", ["truthful", "feasible"])
def test_bids_are_valid_and_within_the_cap(group, bundles):
    model = build(
        group, scenario=scenario_for(group), bidding={"max_bids": 3}, regret={"bundles": bundles}
    )
    for _ in range(8):
        model.step()
        for agent in model.agents:
            assert (agent.report.prices >= 0).all()
            assert np.isfinite(agent.report.prices).sum() <= 3
    assert model.carriers.payment.sum() > 0


@every
def test_a_pickled_strategy_plays_on_as_the_original_does(group):
    steady, interrupted = (build(group, scenario=scenario_for(group)) for _ in range(2))
    for _ in range(20):
        steady.step()
        interrupted.step()
        copies = pickle.loads(pickle.dumps([agent.strategy for agent in interrupted.agents]))
        for agent, copy in zip(interrupted.agents, copies, strict=True):
            agent.strategy = copy
    pd.testing.assert_frame_equal(steady.carriers, interrupted.carriers, check_exact=True)


def reachable(root):
    """All data that can be reached from an object, the memory behind array views included."""
    seen, stack = {}, [root]
    while stack:
        item = stack.pop()
        if id(item) not in seen and not isinstance(item, type | types.ModuleType):
            seen[id(item)] = item
            stack += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return list(seen.values())


@pytest.mark.parametrize("group", [each for each in GROUPS if each["strategy"] != "coalition"])
def test_nothing_of_a_rival_can_be_reached(group):
    model = build(group, scenario=scenario_for(group) | FIXED)
    told = {agent.name: [] for agent in model.agents}
    for agent in model.agents:
        agent.learn = lambda feedback, log=told[agent.name], real=agent.learn: (
            log.append(feedback),
            real(feedback),
        )
    for _ in range(15):
        model.step()
    for agent in model.agents:
        rivals = [other for other in model.agents if other is not agent]
        secrets = np.concatenate([other.view.costs for other in rivals])
        answers = {id(feedback.best_report) for feedback in told[agent.name]}
        for item in reachable([agent.view, agent.strategy, told[agent.name]]):
            assert not isinstance(item, Market | Bids | types.FunctionType | types.MethodType)
            assert not any(item is other.view or item is other.strategy for other in rivals)
            # A best response may match a rival's bid, which is why it must be asked for.
            if isinstance(item, np.ndarray) and id(item) not in answers:
                assert not np.isin(secrets[secrets > 0], item).any()


@pytest.mark.parametrize(
    ("name", "payoffs", "answers"),
    [
        ("exp3", False, False),
        ("q-learning", False, False),
        ("hedge", True, False),
        ("best-response", False, True),
    ],
)
def test_feedback_holds_only_what_the_strategy_observes(name, payoffs, answers):
    model, told = build(name, scenario=FIXED), []
    for agent in model.agents:
        agent.strategy.learn = told.append
    for _ in range(10):
        model.step()
    assert any(each.payoffs is not None for each in told) == payoffs
    assert any(each.best_report is not None for each in told) == answers


@pytest.mark.parametrize("name", sorted(PATHS))
def test_play_does_not_depend_on_the_currency(name):
    def bundles_and_actions(unit):
        money = {"fee_base": 10.0 * unit, "fee_per_minute": 1.0 * unit, "value_of_time": 0.5 * unit}
        scenario = scenario_for({"strategy": name}) | money
        table = play(name, scenario=scenario, rounds=40, regret={"method": "none"}).carriers
        return table[["bundle", "action"]]

    pd.testing.assert_frame_equal(bundles_and_actions(10), bundles_and_actions(10_000))


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("hegde", {}, "Did you mean 'hedge'"),
        ("overbid", {"markpu": 1}, "Did you mean 'markup'"),
        ("overbid", {"markup": -0.1}, "markup is -0.1"),
        ("overbid", {"markup": 0.1, "saving_share": 0.1}, "not both"),
        ("underbid", {"markup": 2}, "from 0 to 1"),
        ("noisy", {"sigma": float("nan")}, "sigma is nan"),
        ("q-learning", {"rate": 1.1}, "rate is 1.1"),
        ("q-learning", {"discount": 1}, "discount is 1"),
        ("q-learning", {"epsilon": 1.1}, "epsilon is 1.1"),
        ("q-learning", {"epsilon_decay": -0.1}, "epsilon_decay is -0.1"),
        ("q-learning", {"optimism": -1}, "optimism is -1"),
        ("q-learning", {"memory": "no"}, "true or false"),
        ("hedge", {"grid": []}, "one or more"),
        ("hedge", {"way": "markups"}, "Did you mean 'markup'"),
        ("misreport", {"way": "capacity", "amount": 1.5}, "whole"),
        ("math:sqrt", {}, "not a strategy"),
    ],
)
def test_bad_parameters_are_named(name, parameters, message):
    with pytest.raises(InputError, match=message):
        get_strategy(name, **parameters)
