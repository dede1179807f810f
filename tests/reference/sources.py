"""Writing small sources for tests, and comparing the markets that they give."""

import io

import openpyxl
import pytest

from crowdbid import InputError
from crowdbid.scenarios import read_market
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.sources import open_scenario
from crowdbid.scenarios.timetable import DaySettings


def write(folder, **files):
    """Write text or bytes. `orders` becomes orders.csv, and `a__txt` becomes a.txt."""
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        path = folder / (name.replace("__", ".") if "__" in name else f"{name}.csv")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def workbook(change=None, **sheets):
    """The bytes of an xlsx file with these sheets of rows, after `change(book)`."""
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(data := io.BytesIO())
    return data.getvalue()


def content(market):
    """All of a market, as plain values."""
    arrays = market.fees, market.fares, market.starts, market.costs, market.asks
    bundles = [market.bundle(row) for row in range(len(market.costs))]
    return market.orders, market.carriers, bundles, *(array.tolist() for array in arrays)


def refusal(source, **settings):
    """The message with which a source is refused."""
    with pytest.raises(InputError) as caught:
        read_market(source, **settings)
    return str(caught.value)


def scenario(source="synthetic", **settings):
    return open_scenario(ScenarioSettings(source=source, **settings))


def days(source, interval=10, **settings):
    """The function from a round's number to its day."""
    settings = ScenarioSettings(source=source, **settings)
    return open_scenario(settings, day=DaySettings(interval=interval)).days(0, 0, None)


def draws(source="synthetic", max_bundle=None, **settings):
    return scenario(source, **settings).draws(0, 0, max_bundle)


def mangle(text, rng):
    """The text after a few random cuts, repeats and insertions."""
    junk = [*" \t\n#;:~%<>-+.,e0179\"'é\0", "nan", "inf", "1e999", "9" * 30, "Origin", "goods", "٣"]
    for _ in range(rng.integers(1, 4)):
        begin = int(rng.integers(0, len(text) + 1))
        end = begin + int(rng.choice([0, 1, 1, 3, 20, 10_000], p=[0.3, 0.2, 0.2, 0.15, 0.1, 0.05]))
        middle = ("", text[begin:end] * 2, junk[rng.integers(len(junk))])[rng.integers(3)]
        text = text[:begin] + middle + text[end:]
    return text


def survives_mangling(folder, files, source, rng, trials, **settings):
    """Read mangled copies of the files. Only InputError may escape; both outcomes must occur."""
    read = 0
    for _ in range(trials):
        name = list(files)[rng.integers(len(files))]
        write(folder, **files | {name: mangle(files[name], rng)})
        try:
            market = read_market(folder / source, **settings)
        except InputError as error:
            assert str(folder) in str(error)
        else:
            assert ((market.costs >= 0) & (market.costs < float("inf"))).all()
            read += 1
    assert 0 < read < trials
