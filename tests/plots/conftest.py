import math

import pytest

from reference.studies import LIARS, SEARCHED, study


@pytest.fixture(scope="session")
def mixed(tmp_path_factory):
    """A searched VCG and exact greedy, with truthful, overbidding and learning carriers."""
    return study(
        tmp_path_factory.mktemp("mixed"), rounds=5, warm_up=1, population=LIARS, mechanisms=SEARCHED
    )


@pytest.fixture(scope="session")
def swept(tmp_path_factory):
    sweep = {"population.1.markup": [0.1, 0.5, 2.0], "bidding.max_bids": [1, 2, 4, math.inf]}
    settings = {"rounds": 1, "replications": 2, "mechanisms": ["greedy"], "population": LIARS[:2]}
    return study(tmp_path_factory.mktemp("swept"), sweep=sweep, **settings)


@pytest.fixture(scope="session")
def odd_names(tmp_path_factory):
    """Names that matplotlib, HTML or a terminal could take for markup."""
    mechanisms = [
        {"name": "greedy", "label": r"$5 \frac $x^"},
        {"name": "greedy-critical", "label": "_<b>[red]R&D</b>"},
    ]
    population = [LIARS[0], {"strategy": "hedge", "label": "$a_$ <b>"}]
    settings = {"mechanisms": mechanisms, "population": population}
    return study(tmp_path_factory.mktemp("odd"), **settings)
