"""Arrivals, timetables, and the markets of a day's auctions."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError, Market
from crowdbid.scenarios.arrivals import Supply, schedule
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.sources import open_scenario
from crowdbid.scenarios.timetable import DaySettings, SourceTimes, Stays, Timetable
from crowdbid.seeds import stream
from reference.routing import algorithm_a1, costs_of

NAN = np.nan


def opened(day, **settings):
    return open_scenario(ScenarioSettings(**settings), day=DaySettings(**day))


def rows(market):
    owners = (market.carriers[owner] for owner in market.owners)
    return {(owner, market.bundle(row)): market.costs[row] for row, owner in enumerate(owners)}


def scheduled(orders, carriers):
    market = Market.of({"a": 9, "b": 9}, {"p": {"a": 1}, "q": {"b": 1}})
    times = SourceTimes(*(None if t is None else np.array(t, float) for t in (orders, carriers)))
    day = DaySettings(interval=5, order_patience=20, carrier_patience=7)
    return schedule(Supply(market, times), ScenarioSettings(), day, stream(1), stream(2))[1]


@pytest.mark.parametrize("seed", range(20))
def test_an_auction_has_those_whose_stay_holds_it(seed):
    rng = np.random.default_rng(seed)
    # In tenths of a minute, so that whole numbers tell the truth about the floats.
    arrives, step = rng.integers(-20, 60, (2, 4)), int(rng.integers(1, 8))
    leaves = arrives + rng.integers(-3, 12, (2, 4))
    table = Timetable(*map(Stays, arrives / 10, leaves / 10), step / 10)
    there = {t: (arrives <= t) & (t <= leaves) for t in range(-30 * step, 80, step)}
    held = [time for time, mask in there.items() if mask.any()]
    assert table.times.tolist() == [time / 10 for time in held]
    for number, time in enumerate(held):
        for mask, attendance in zip(there[time], (table.of_orders, table.of_carriers), strict=True):
            assert attendance.at(number).tolist() == np.flatnonzero(mask).tolist()


def test_what_a_source_leaves_open_is_filled_in():
    table = scheduled([[600, NAN], [NAN, 700]], None)
    assert table.orders.arrives.tolist() == [600, 680]
    assert table.orders.leaves.tolist() == [620, 700]
    assert ((table.carriers.arrives > 600) & (table.carriers.arrives < 680)).all()
    assert table.carriers.leaves - table.carriers.arrives == pytest.approx([7, 7])


def test_leaving_before_arriving_is_refused():
    with pytest.raises(InputError, match="Carrier 'q' leaves at minute 3, before it arrives"):
        scheduled(None, [[1, 2], [4, 3]])


def test_an_order_leaves_once_the_fastest_carrier_would_deliver_it_late():
    # Its 6 km take 6 minutes at 60 km/h, after 2 minutes of service at the pickup.
    order = {"pickup_x": 0, "pickup_y": 0, "dropoff_x": 6, "dropoff_y": 0, "service_time": 2}
    orders = pd.DataFrame([order | {"arrives": 0, "dropoff_latest": 20}])
    trip = {"origin_x": 0, "origin_y": 0, "destination_x": 6, "destination_y": 0, "arrives": 0}
    carriers = pd.DataFrame([trip | {"speed": 30}, trip | {"speed": 60}])
    day = opened({"interval": 1}, source={"orders": orders, "carriers": carriers}).days(0, 0, 1)(0)
    assert day.timetable.orders.leaves.tolist() == [20 - 6 - 2]


def test_a_day_of_too_many_auctions_is_refused():
    stay = Stays(np.array([0.0]), np.array([1e6]))
    with pytest.raises(InputError, match="1,000,000 minutes has 500,001 auctions"):
        Timetable(stay, stay, 2).times  # noqa: B018
    with pytest.raises(InputError, match=r"Raise day\.interval"):
        opened({"interval": 1e-4}).days(0, 0, 2)(0)
    with pytest.raises(InputError, match="attendances"):
        opened({"interval": 0.002}, orders=1000).days(0, 0, 2)(0)


@pytest.mark.parametrize("source", ["synthetic", "uniform"])
def test_hindsight_has_the_bundles_whose_orders_and_carrier_share_an_auction(source):
    scenario = opened({"interval": 10, "length": 60}, source=source)
    day, whole = scenario.days(3, 0, 3)(1), scenario.draws(3, 0, 3)(1).market
    stays = {
        name: {time for time in range(0, 100, 10) if arrives <= time <= arrives + 30}
        for names, each in (
            (day.orders, day.timetable.orders),
            (day.carriers, day.timetable.carriers),
        )
        for name, arrives in zip(names, each.arrives, strict=True)
    }
    expected = {
        (carrier, bundle): cost
        for (carrier, bundle), cost in rows(whole).items()
        if stays[carrier].intersection(*(stays[order] for order in bundle))
    }
    assert rows(day.market) == expected
    assert 0 < len(expected) < len(whole.costs)


def test_arrivals_follow_redraw():
    def same(redraw):
        days = opened({"interval": 5}, redraw=redraw).days(0, 0, 1)
        one, two = days(0).timetable, days(1).timetable
        sides = (one.orders, two.orders), (one.carriers, two.carriers)
        return [np.array_equal(a.arrives, b.arrives) for a, b in sides]

    assert [same(each) for each in ("never", "orders", "all")] == [[1, 1], [0, 1], [0, 0]]


@pytest.mark.parametrize(("horizon", "span"), [(0, 120), (40, 40)])
def test_drawn_windows_open_on_arrival_and_end_a_stay(horizon, span):
    windows = {"order_window": 12, "carrier_window": 9, "service_time": 1, "horizon": horizon}
    day = opened({"interval": 5}, **windows).days(0, 0, 1)(0)
    orders, carriers = day.timetable.orders, day.timetable.carriers
    assert span * 0.8 < orders.arrives.max() < span
    assert day.trips.orders.needs["pickup_earliest"] == pytest.approx(orders.arrives)
    assert day.trips.routes.shifts[:, 0] == pytest.approx(carriers.arrives)
    assert orders.leaves == pytest.approx(orders.arrives + 12)
    assert carriers.leaves == pytest.approx(carriers.arrives + 9)


def test_a_day_in_which_nobody_meets_is_doubted():
    (doubt,) = opened({"interval": 500}).doubts(0, 2)
    assert "No auction of the day has both an order and a carrier" in doubt
    assert opened({"interval": 5}).doubts(0, 2) == []


def test_times_show_as_on_the_clock():
    table = scheduled(None, None)
    assert table.clock_text(25) is None
    table = Timetable(table.orders, table.carriers, 5, clock=600)
    assert [table.clock_text(time) for time in (25, 0.5, 900)] == ["10:25", "10:00:30", "01:00"]


def test_no_tour_starts_before_its_auction():
    windows = {"order_window": 25, "carrier_window": 25, "detour_tolerance": 15}
    day = opened({"interval": 5, "length": 20}, **windows).days(0, 0, 1)(0)
    trips, lost = day.trips, 0
    for number, time in enumerate(day.timetable.times):
        draw = day.auction(number)
        orders, routes = draw.trips.orders, draw.trips.routes
        expected = set()
        for route, carrier in enumerate(routes.carriers):
            # All windows are open by now, so the earliest tour is the quickest too.
            ends = np.full(len(orders.ids), 1)
            legs = (ends * routes.origins[route], orders.pickups, orders.dropoffs)
            legs += (ends * routes.destinations[route],)
            there, across, back = (trips.travel.minutes(*leg, 0.5) for leg in pairwise(legs))
            near = there + across + back <= routes.baselines[route] + routes.tolerances[route]
            timely = time + there <= orders.needs["pickup_latest"]
            timely &= time + there + across + back <= routes.shifts[route, 1]
            expected |= {(carrier, (orders.ids[at],)) for at in np.flatnonzero(near & timely)}
            lost += (near & ~timely).sum()
        assert set(rows(draw.market)) == expected
        left = draw.market.details["minutes_left"]
        assert left == pytest.approx(orders.needs["pickup_latest"] - time)
    assert lost > 20 < len(day.market.costs)


def test_a_claimed_window_is_the_middle_of_the_true_one_whenever_the_auction_is():
    windows = {"order_window": 30, "carrier_window": 30, "detour_tolerance": 15}
    day = opened({"interval": 10, "length": 10}, carriers=8, orders=8, **windows).days(0, 0, 1)(0)
    for number, time in enumerate(day.timetable.times):
        draw = day.auction(number)
        routes = draw.trips.routes
        shifts = np.maximum(routes.shifts + np.array([3, -3]), [time, 0])
        expected = algorithm_a1(replace(draw.trips, routes=replace(routes, shifts=shifts)), 1)
        assert costs_of(draw.market, draw.claimed_costs(window=0.8)) == pytest.approx(
            expected, abs=1e-6
        )
        assert expected or time != 10
