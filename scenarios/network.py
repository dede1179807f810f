"""A road network: trips drawn in proportion to its demand, at shortest-path times."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.errors import InputError
from crowdbid.scenarios import limits
from crowdbid.scenarios.arrivals import Supply
from crowdbid.scenarios.parameters import draw_orders, draw_routes, generated_ids
from crowdbid.scenarios.routing import geography
from crowdbid.scenarios.routing.legs import TABLE
from crowdbid.scenarios.routing.trips import Atlas, Travel, Trips, coordinates
from crowdbid.scenarios.scenario import Moment, Scenario
from crowdbid.scenarios.settings import ScenarioSettings

log = logging.getLogger("crowdbid")


@dataclass(frozen=True, eq=False)
class Links:
    """Directed links: `ends` (links, 2) and `times`. No path crosses a node below `first_thru`."""

    ends: Ints
    times: Floats
    first_thru: float


@dataclass(frozen=True, eq=False)
class Demand:
    """The positive `flows` between `pairs` of zones, of shape (pairs, 2), in the file `name`."""

    name: str
    pairs: Ints
    flows: Floats


def shortest_times(links: Links, zones: Ints) -> Floats:
    """The least time from each of these ascending nodes to each, infinity if there is no path."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    nodes = np.union1d(links.ends, zones)
    # A path arrives at a copy of a node that it may not cross, and no link leaves the copy.
    arrival = np.arange(len(nodes)) + len(nodes) * (nodes < links.first_thru)
    tails, heads = np.searchsorted(nodes, links.ends).T
    # A sparse array would add up parallel links, so keep the quickest. It keeps zeros as links.
    quickest = np.argsort(links.times, kind="stable")
    keys = (tails * len(nodes) + heads)[quickest]
    kept = quickest[np.unique(keys, return_index=True)[1]]
    ends = tails[kept].astype(np.int32), arrival[heads[kept]].astype(np.int32)
    graph = csr_array((links.times[kept], ends), shape=(2 * len(nodes),) * 2)
    sources = np.searchsorted(nodes, zones)
    times = np.empty((len(zones), len(zones)))
    for begin in range(0, len(zones), 64):
        batch = slice(begin, begin + 64)
        times[batch] = dijkstra(graph, indices=sources[batch])[:, arrival[sources]]
    np.fill_diagonal(times, 0.0)
    return times


@dataclass(frozen=True, eq=False, repr=False)
class Network(Scenario):
    """Zones as places. `pairs` of zones are sorted, and `edges` has the flow up to each pair."""

    travel: Travel
    atlas: Atlas | None
    pairs: Ints
    edges: Floats

    @classmethod
    def of(
        cls,
        settings: ScenarioSettings,
        hashes: Mapping[str, str],
        links: Links,
        demand: Demand,
        points: Mapping[int, tuple[float, float]] | None,
    ) -> Network:
        """Keep the trips between two different zones that a path joins."""
        carriers, _ = generated_ids(settings)
        zones = np.unique(demand.pairs)
        limits.at_most(len(zones), limits.MAX_ZONES, f"zones in {demand.name}", "Use fewer.")
        times = shortest_times(links, zones) * settings.unit_minutes
        order = np.lexsort(demand.pairs.T[::-1])
        pairs, flows = np.searchsorted(zones, demand.pairs[order]), demand.flows[order]
        minutes = times[pairs[:, 0], pairs[:, 1]]
        usable = np.isfinite(minutes) & (pairs[:, 0] != pairs[:, 1])
        if not usable.any():
            raise InputError(
                f"{demand.name} has no flow between two zones that the network joins. Check that "
                "both files are whole, and of one network."
            )
        if (cut := np.isinf(minutes)).any():
            start, end = zones[pairs[cut.argmax()]]
            log.warning(
                f"{demand.name}: {flows[cut].sum() / flows.sum():.2%} of the flow has no path, "
                f"such as from zone {start} to zone {end}. Those trips are never drawn."
            )
        mean = np.average(minutes[usable], weights=flows[usable])
        if not 2 <= mean <= 180:
            log.warning(
                f"{demand.name}: the mean trip takes {mean:.3g} minutes. If the network's times "
                "are in another unit, set scenario.time_unit."
            )
        edges = np.concatenate([[0.0], np.cumsum(flows[usable])])
        atlas = _atlas(points, zones, links) if points else None
        about = {"": zones.astype(str).astype(object)}
        if points and atlas:
            xy = np.array([points[zone] for zone in zones.tolist()])
            about |= coordinates(xy, atlas.labels == geography.COMPASS_LABELS)
        travel = Travel(TABLE, times, about)
        return cls(settings, carriers, hashes, travel, atlas, pairs[usable], edges)

    def _pick(self, shares: Floats, first: Ints | int, end: Ints | int) -> Ints:
        """The pairs that lie these shares of the flow into the runs `first:end` of the pairs."""
        flow = self.edges[first] + shares * (self.edges[end] - self.edges[first])
        rows = np.searchsorted(self.edges, flow, side="right") - 1
        return np.asarray(self.pairs[np.clip(rows, first, end - 1)])

    def _draw(self, moment: Moment, max_bundle: int | None) -> Supply:
        settings = self.settings
        carriers, orders = generated_ids(settings)
        stops = self._pick(moment.orders("stops").random(len(orders)), 0, len(self.pairs))
        shares = [moment.carriers("end", k).random(len(carriers)) for k in range(settings.routes)]
        ends = self._pick(shares[0], 0, len(self.pairs))
        if shares[1:]:
            first, end = np.searchsorted(self.pairs[:, 0], [ends[:, 0], ends[:, 0] + 1])
            ends = np.column_stack([ends, *(self._pick(s, first, end)[:, 1] for s in shares[1:])])
        trips = Trips(
            self.travel,
            draw_orders(settings, moment, orders, self.travel, stops),
            draw_routes(settings, moment, carriers, self.travel, ends),
            self.atlas,
        )
        return Supply(trips)


def _atlas(points: Mapping[int, tuple[float, float]], zones: Ints, links: Links) -> Atlas | None:
    nodes = np.union1d(links.ends, zones)
    xy = np.array([points.get(node, (np.nan, np.nan)) for node in nodes.tolist()])
    known = np.isfinite(xy).all(axis=1)
    if not known[np.searchsorted(nodes, zones)].all():
        log.warning("The network's coordinates leave out some zones, so there is no map.")
        return None
    xy[~known], labels = np.nan, ("x", "y")
    if geography.look_like_degrees(xy[known]) and np.abs(xy[known, 1]).max() <= 90:
        xy, labels = geography.flatten(xy), geography.COMPASS_LABELS
    segments = np.unique(np.sort(np.searchsorted(nodes, links.ends), axis=1), axis=0)
    roads = xy[segments[known[segments].all(axis=1)]]
    return Atlas(xy[np.searchsorted(nodes, zones)], labels, roads)
