"""Models stepped to their end, for tests."""

from crowdbid.experiments import AuctionModel, Experiment

CITY = {"carriers": 8, "orders": 8, "detour_tolerance": 14}


def build(population, mechanism="greedy", scenario=CITY, **settings):
    """A model. `population` is a list of groups, one group, or a strategy's name."""
    if not isinstance(population, list):
        population = [population if isinstance(population, dict) else {"strategy": population}]
    experiment = Experiment(
        mechanisms=[mechanism], scenario=scenario, population=population, **settings
    )
    return AuctionModel(experiment)


def play(*arguments, **settings):
    model = build(*arguments, **settings)
    while model.running:
        model.step()
    return model
