"""The files of a TNTP road network: links, demand and, for the map, node coordinates."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.errors import InputError
from crowdbid.scenarios.network import Demand, Links, Network
from crowdbid.scenarios.parameters import CARRIER_KEYS, FEE_KEYS, LOAD_KEYS, WINDOW_KEYS, accept
from crowdbid.scenarios.sanity import uniform_times
from crowdbid.scenarios.tables.files import SourceFiles, listing
from crowdbid.scenarios.tables.problems import shown
from crowdbid.scenarios.tables.text import NUMBER, numbered_lines

log = logging.getLogger("crowdbid")

Lines = Iterator[tuple[int, str]]

_NODE = r"[0-9]{1,15}(?:\.0+)?"
_FIELD = rf"(?:{NUMBER}|inf)"
_LINK = re.compile(rf"({_NODE})\s+({_NODE})\s+{_FIELD}\s+{_FIELD}\s+({_FIELD})(?:\s[^;]*)?;?", re.I)
_ORIGIN = re.compile(rf"origin\s*({_NODE})(?![\d.])\s*:?\s*", re.I)
_FLOW = re.compile(rf"({_NODE})\s*:\s*({NUMBER})(?![^\s;])[\s;]*")
_POINT = re.compile(rf"({_NODE})[\s,]+({NUMBER})[\s,]+({NUMBER})(?:[\s,;].*)?")


def network_file(files: SourceFiles) -> Path | None:
    """The file of links, if the source is a TNTP folder or that file itself."""
    if files.path.is_dir():
        if files.find("orders"):
            return None
        return _only(files.path, _called(files.paths, "net|network"), "Name one as the source.")
    if files.data is None or not _called([files.path], "net|network"):
        return None
    # A CATS file may well be called network.txt.
    tagged = ".tntp" in files.path.name.lower() or "<NUMBER OF" in files.text(files.path)
    return files.path if tagged else None


def open_network(files: SourceFiles, net: Path) -> Network:
    """Read a network, with the demand and the coordinates that lie beside it."""
    keys = "time_unit", "routes", *FEE_KEYS, *CARRIER_KEYS, *WINDOW_KEYS, *LOAD_KEYS
    accept(files.settings, "a TNTP network", keys)
    trips = _only(net.parent, _beside(net, "trips?"), "Keep only one there.")
    if trips is None:
        raise InputError(f"{net} has no demand file beside it. Add its *_trips.tntp.")
    links, demand = _links(files, net), _demand(files, trips)
    files.check()
    points = None
    for path in _beside(net, "nodes?"):
        try:
            text = files.text(path)
            points = _geojson(text) if text.lstrip().startswith("{") else _points(text)
            break
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            log.warning(f"{path} gives no coordinates for the map: {error}")
    return Network.of(files.settings, files.hashes, links, demand, points)


def _called(paths: list[Path], word: str) -> list[Path]:
    """The files with this word in their name, of the best kind that there is."""
    named = [path for path in paths if re.search(rf"(^|[^a-z])({word})($|[^a-z])", path.stem, re.I)]
    kinds = [{".tntp"}, {".txt", ".dat"}] + [{".geojson", ".json"}] * word.startswith("node")
    suffix = {path: Path(path.name.lower().removesuffix(".gz")).suffix for path in named}
    found = ([path for path in named if suffix[path] in kind] for kind in kinds)
    return next(filter(None, found), [])


def _beside(net: Path, word: str) -> list[Path]:
    """The files of one kind in a network's folder: its own, if the folder has several networks."""
    paths = listing(net.parent)
    prefix = net.name.lower().rpartition("net")[0]
    own = _called([path for path in paths if path.name.lower().startswith(prefix)], word)
    return own if own or len(_called(paths, "net|network")) > 1 else _called(paths, word)


def _only(folder: Path, found: list[Path], mend: str) -> Path | None:
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. {mend}")
    return found[0] if found else None


def _metadata(
    files: SourceFiles, path: Path, wanted: list[str]
) -> tuple[list[float | None], Lines]:
    """The numbers of these <TAGS>, where the file has them, and the lines after all tags."""
    lines = numbered_lines(files.text(path), "~")
    values: dict[str, float] = {}
    for number, line in lines:
        if not (tag := re.fullmatch(r"<([^<>]*)>\s*(.*)", line)):
            lines = chain([(number, line)], lines)
            break
        key = " ".join(tag[1].upper().split())
        if key in wanted and re.fullmatch(NUMBER, tag[2]):
            values[key] = float(tag[2])
        elif key in wanted:
            files.problems.add(f"{path}, line {number}", f"{shown(line)} needs a plain number.")
    return [values.get(key) for key in wanted], lines


def _links(files: SourceFiles, path: Path) -> Links:
    (first, count), lines = _metadata(files, path, ["FIRST THRU NODE", "NUMBER OF LINKS"])
    rows, widths, listed = [], {}, list(lines)
    widest = max((len(line.rstrip(";").split()) for _, line in listed), default=0)
    for number, given in listed:
        if not (line := _with_blanks(given, widest)):
            fault = "has a blank field where a node or its free-flow time belongs."
        elif not (link := _LINK.fullmatch(line)):
            fault = "is not a link: tail, head, capacity, length, free-flow time, and so on."
        elif not 0 <= (time := float(link[3])) <= 1e9 and time != np.inf:
            fault = "has a free-flow time that is not between 0 and 1e9."
        else:
            rows.append((float(link[1]), float(link[2]), time))
            widths[len(line.rstrip(";").split())] = number
            continue
        files.problems.add(f"{path}, line {number}", f"{shown(given)} {fault}")
    files.check()
    if not rows:
        raise InputError(f"{path} lists no link. Is the file whole?")
    if count not in (None, len(rows)):
        raise InputError(
            f"{path} has {len(rows):,} links, but <NUMBER OF LINKS> says {count:g}. If the file is "
            "whole, correct that line."
        )
    if len(widths) > 1:
        log.warning(
            f"{path}, line {widths[min(widths)]}: this link has fewer fields than others. The "
            "fifth field of each is read as its time."
        )
    if first is None:
        log.warning(f"{path} has no <FIRST THRU NODE>, so a path may pass through any node.")
    table = np.array(rows)
    files.flaws += uniform_times(str(path), table[:, 2])
    return Links(table[:, :2].astype(np.int64), table[:, 2], first or 0)


def _with_blanks(line: str, widest: int) -> str | None:
    """The link with 0 for a blank capacity or length, or None if a field that matters is blank.

    Two tabs in a row may only align the columns. They mark a blank if the line is then as wide as
    the standard's ten fields, or if it is otherwise narrower than the `widest`.
    """
    slots = [slot.strip() for slot in line.rstrip("; \t").split("\t")]
    fields = len(line.rstrip(";").split())
    if all(slots[:5]) or " " in "".join(slots) or not (fields < widest or len(slots) == 10):
        return line
    if len(slots) > max(widest, 10):
        return line
    return "\t".join(slot or "0" for slot in slots) if slots[4:] and slots[1] and slots[4] else None


def _demand(files: SourceFiles, path: Path) -> Demand:
    (total,), lines = _metadata(files, path, ["TOTAL OD FLOW"])
    origin = None
    parts: list[Floats] = [np.zeros((0, 3))]
    for number, line in lines:
        if block := _ORIGIN.match(line):
            origin, line = float(block[1]), line[block.end() :]
        # Split by a pattern with two groups: what no entry matched, a zone, a flow, and so on.
        pieces = _FLOW.split(line)
        flows = [float(flow) for flow in pieces[2::3]]
        if origin is None:
            fault = "comes before any `Origin N` line."
        elif "".join(pieces[::3]).strip("; \t"):
            fault = "is not a list of `zone : flow;` entries."
        elif not all(0 <= flow <= 1e15 for flow in flows):
            fault = "has a flow that is not between 0 and 1e15."
        else:
            entries = zip(pieces[1::3], flows, strict=True)
            rows = [(origin, float(zone), flow) for zone, flow in entries if flow]
            parts += [np.array(rows)] if rows else []
            continue
        files.problems.add(f"{path}, line {number}", f"{shown(line)} {fault}")
    table = np.concatenate(parts)
    found = table[:, 2].sum()
    if total is not None and abs(found - total) > 1e-3 * total and not files.problems.count:
        log.warning(
            f"{path}: the flows add up to {found:,.1f}, but <TOTAL OD FLOW> says {total:,.1f}. "
            "Is the file whole?"
        )
    pairs: Ints = table[:, :2].astype(np.int64)
    return Demand(str(path), pairs, table[:, 2])


def _points(text: str) -> dict[int, tuple[float, float]]:
    points: dict[int, tuple[float, float]] = {}
    for number, line in numbered_lines(text, "~"):
        if point := _POINT.fullmatch(line):
            points[int(float(point[1]))] = float(point[2]), float(point[3])
        elif points:
            raise ValueError(f"line {number}, {shown(line)}, is not `node x y`.")
    if not points:
        raise ValueError("no line is `node x y`.")
    return points


def _geojson(text: str) -> dict[int, tuple[float, float]]:
    points = {}
    for feature in json.loads(text)["features"]:
        properties = {key.lower(): value for key, value in (feature["properties"] or {}).items()}
        names = [properties[key] for key in ("id", "node", "node_id") if key in properties]
        x, y = feature["geometry"]["coordinates"][:2]
        points[int(names[0] if names else feature["id"])] = float(x), float(y)
    return points
