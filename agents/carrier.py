"""The Mesa agent of one carrier. It stands between a strategy and everything else."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import mesa
import numpy as np

from crowdbid.agents.strategy import OBSERVES, Claim, Feedback, Report, View
from crowdbid.arrays import Floats, Mask, read_only
from crowdbid.errors import PluginError
from crowdbid.money import MAX_TOTAL, snap
from crowdbid.plugins import blame

T = TypeVar("T")


class Carrier(mesa.Agent):  # type: ignore[misc]
    """A carrier with a strategy.

    `view` is its side of the current round, or None while it is absent. `report` is what it sent,
    and `record` its row of the last round's results.
    """

    def __init__(
        self, model: mesa.Model, name: str, label: str, strategy: Any, stream: np.random.Generator
    ) -> None:
        super().__init__(model)
        self.name, self.label, self.strategy, self.stream = name, label, strategy, stream
        self.view: View | None = None
        self.report = Report(np.zeros(0))
        self.record: Any = None
        self._alternatives: tuple[Any, Floats] | None = None
        self._unsealed: Any = None
        self._hindsight: Any = 0.0
        self._earned = 0.0
        self._rounds = 0

    def bid(self) -> None:
        """Have the strategy seal a report."""
        try:
            self.accept(self.strategy.bid(self.view, self.stream))
        except (Exception, SystemExit) as error:
            raise self._blame(error) from None

    def accept(self, answer: Any) -> None:
        """Take a strategy's answer as this round's report. `seal` checks the amounts."""
        assert self.view is not None
        prices, action, alternatives = answer if isinstance(answer, Report) else Report(answer)
        self._unsealed = None
        prices = np.array(prices, dtype=np.float64)
        if prices.shape != self.view.costs.shape:
            raise PluginError(
                f"It must give {len(self.view.costs)} prices, one for each bundle, "
                f"not an array of shape {prices.shape}."
            )
        if alternatives is not None:
            alternatives = self._shaped(alternatives, self.view)
        self.report = Report(prices, float(action), alternatives)

    def _shaped(self, alternatives: Floats, view: View) -> Floats:
        if self._alternatives and self._alternatives[0] is alternatives:
            return self._alternatives[1]
        reports = np.array(alternatives, dtype=np.float64)
        if reports.shape[1:] != view.costs.shape or not len(reports):
            raise PluginError(
                f"Its alternatives need shape (K, {len(view.costs)}), not {reports.shape}."
            )
        if self._rounds and len(reports) != len(self._hindsight):
            raise PluginError("It must list the same number of alternatives in every round.")
        self._unsealed = alternatives
        return reports

    @staticmethod
    def seal(carriers: Sequence[Carrier], capped: bool) -> Floats:
        """Check a round's reports, put their alternatives on the grid, and give all the bids.

        All amounts are checked as one array, because a call of NumPy costs more than its work.
        """
        fresh = [each for each in carriers if each._unsealed is not None]
        reports: list[Any] = [each.report.prices for each in carriers]
        others: list[Any] = [each.report.alternatives for each in fresh]
        amounts = np.concatenate([np.zeros(0), *reports, *others], axis=None)
        if capped or not valid_prices(amounts).all():
            for each, prices in zip([*carriers, *fresh], reports + others, strict=True):
                each.ask(check_prices, prices, each.view)
        amounts = read_only(snap(amounts))
        bid_count = sum(map(len, reports))
        begin = bid_count  # The alternatives follow the bids.
        for each, own in zip(fresh, others, strict=True):
            end = begin + own.size
            each._take_sealed(amounts[begin:end].reshape(own.shape))
            begin = end
        return read_only(amounts[:bid_count].copy())

    def _take_sealed(self, alternatives: Floats) -> None:
        given, self._unsealed = self._unsealed, None
        self.report = Report(self.report.prices, self.report.action, alternatives)
        # A read-only array cannot change, so if the strategy sends it again it needs no new check.
        if isinstance(given, np.ndarray) and not given.flags.writeable:
            self._alternatives = given, alternatives

    def show(self, view: View | None) -> None:
        """Put the carrier in a new market, or out of it."""
        self.view, self._alternatives = view, None

    @property
    def sent(self) -> tuple[bytes, ...]:
        """The prices and any alternatives of its report, in a form that can be looked up."""
        prices: Any
        prices, _, alternatives = self.report
        if alternatives is None:
            return (prices.tobytes(),)
        return prices.tobytes(), alternatives.tobytes()

    @property
    def route_claims(self) -> Sequence[Claim]:
        """The false routes whose costs its views must hold."""
        return getattr(self.strategy, "route_claims", ())

    @property
    def observes(self) -> str:
        """What the strategy is to be told of this round."""
        observes: str = getattr(self.strategy, "observes", "own")
        if observes not in OBSERVES:
            raise self._blame(PluginError(f"observes is {observes!r}, not one of {OBSERVES}."))
        if observes == "replays" and self.report.alternatives is None:
            raise self._blame(
                PluginError("It observes replays, but its Report has no alternatives.")
            )
        return observes

    def learn(self, feedback: Feedback) -> None:
        """Pass feedback on, if the strategy learns."""
        if learn := getattr(self.strategy, "learn", None):
            try:
                learn(feedback)
            except (Exception, SystemExit) as error:
                raise self._blame(error) from None

    def learning_regret(self, payoffs: Floats, utility: float) -> float:
        """Add a round, and give the best fixed action's lead over the play so far, per round."""
        self._hindsight = self._hindsight + payoffs
        self._earned += utility
        self._rounds += 1
        return round(float(max(self._hindsight.tolist()) - self._earned), 6) / self._rounds + 0.0

    def ask(self, work: Callable[..., T], *arguments: Any) -> T:
        """Run code of the strategy, and report its failure against it."""
        try:
            return work(*arguments)
        except (Exception, SystemExit) as error:
            raise self._blame(error) from None

    def _blame(self, error: BaseException) -> PluginError:
        return blame(f"The strategy {self.label!r} of carrier {self.name!r}", error)


def bid_jointly(members: Sequence[Carrier]) -> None:
    """Have the strategy that these carriers share seal a report for each."""
    speaker = members[0]

    def work() -> None:
        answers = speaker.strategy.bid_jointly([each.view for each in members], speaker.stream)
        if len(answers) != len(members):
            raise PluginError(f"It must give {len(members)} reports, not {len(answers)}.")
        for member, answer in zip(members, answers, strict=True):
            member.accept(answer)

    speaker.ask(work)


def valid_prices(prices: Floats) -> Mask:
    """Whether each price is money or infinity."""
    return np.asarray((prices >= 0) & ((prices <= MAX_TOTAL) | (prices == np.inf)))


def check_prices(prices: Floats, view: View) -> None:
    """Raise unless the prices are a report, or rows of reports, that the carrier may send."""
    if not (valid := valid_prices(prices)).all():
        at = tuple(np.argwhere(~valid)[0])
        raise PluginError(
            f"It bids {prices[at]} on {'+'.join(view.bundles[at[-1]])!r}. A bid lies between 0 and "
            f"{MAX_TOTAL:g}, or is infinity to withhold the bundle."
        )
    if view.max_bids and (sent := np.isfinite(prices).sum(axis=-1).max()) > view.max_bids:
        raise PluginError(f"It sends {sent} bids, but bidding.max_bids is {view.max_bids}.")
