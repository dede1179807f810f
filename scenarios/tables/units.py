"""Units as people spell them, in a header or beside a number, and durations such as 0:15."""

from __future__ import annotations

import re
import unicodedata

MONEY, RATE, MINUTES, LOAD = "money", "money a minute", "minutes", "load"


def _spellings(**factors: float) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split("_")}


_TIMES = _spellings(
    m_min_mins_minute_minutes=1,
    ms=1 / 60_000,
    s_sec_secs_second_seconds=1 / 60,
    h_hr_hrs_hour_hours=60,
    day_days=1440,
)
_LENGTHS = _spellings(
    km_kilometre_kilometres_kilometer_kilometers=1,
    m_metre_metres_meter_meters=1e-3,
    mi_mile_miles=1.609344,
    ft_feet=0.0003048,
)
_UNITS = {
    MINUTES: _TIMES | dict.fromkeys(("h:mm", "hh:mm", "h:mm:ss", "hh:mm:ss", "mm:ss"), 1.0),
    "km": _LENGTHS,
    "km/h": _spellings(kmh_kph_kmph=1, mph=1.609344, mps=3.6),
    "degrees": dict.fromkeys(("°", "deg", "degrees"), 1.0),
    "orders": _spellings(orders_parcels_pcs=1),
    LOAD: _spellings(orders_parcels_pcs_kg=1, g=1e-3, t=1e3, lb_lbs=0.45359237),
}
_CURRENCIES = _spellings(
    usd_eur_gbp_chf_cad_aud_nzd_jpy_cny_rmb_hkd_sgd_inr_krw_brl_mxn_sek_nok_dkk_pln_czk_huf_zar=1,
    kr_zł_kč_ft_fr_rs_元_円_euro_euros_dollars=1,
)
_AMOUNT = r"([0-9]+(?:\.[0-9]+)?)"
_DURATIONS = (
    re.compile(r"(?:([0-9]+) days?,? \+?)?([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?"),
    re.compile(rf"p(?:{_AMOUNT}d)?t(?=.)(?:{_AMOUNT}h)?(?:{_AMOUNT}m)?(?:{_AMOUNT}s)?"),
    re.compile(r"()([0-9]+) ?h ?([0-5]?[0-9]) ?(?:m|min)?()"),
)


def factor(text: str, unit: str) -> float | None:
    """How many of our `unit` are in the one that `text` spells, if it is of the same kind."""
    text = re.sub(r"[\s_]+", " ", text.casefold()).strip().rstrip(".").removeprefix("in ")
    if unit == MONEY:
        symbol = len(text) in (1, 2, 3) and unicodedata.category(text[-1]) == "Sc" and text != "¢"
        return 1.0 if text in _CURRENCIES or (symbol and not text.startswith(("k", "m"))) else None
    top, *per = re.split(r" ?/ ?|(?:^| )per | ", text, maxsplit=1)
    if unit == RATE and (not per or per[0] in _TIMES) and (not top or factor(top, MONEY)):
        return 1 / _TIMES[per[0]] if per else 1.0
    if unit == "km/h" and per and top in _LENGTHS and per[0] in _TIMES:
        return _LENGTHS[top] * 60 / _TIMES[per[0]]
    return _UNITS.get(unit, {}).get(text)


def duration(cell: str) -> float | None:
    """The minutes in 1:30, 1:30:00, 0 days 01:30:00, PT1H30M or 1h30."""
    for pattern in _DURATIONS if len(cell) < 40 else ():
        if parts := pattern.fullmatch(cell.casefold()):
            days, hours, minutes, seconds = (float(part or 0) for part in parts.groups())
            return days * 1440 + hours * 60 + minutes + seconds / 60
    return None
