"""What a user may choose about the figures' look, in Python or in a file."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.colors import is_color_like
from matplotlib.font_manager import FontProperties, font_family_aliases, fontManager
from matplotlib.markers import MarkerStyle

from crowdbid.errors import InputError, suggest
from crowdbid.scenarios.tables.text import read_text

_FORMATS = ("png", "pdf", "svg", "eps")
_FONT_FILES = (".ttf", ".otf", ".ttc")


@dataclass(frozen=True, kw_only=True)
class Style:
    """How figures and the report look. A style changes no number, and simulates nothing.

    Args:
        labels: What to print in place of a name or phrase. A key is a mechanism, strategy, role
            or swept key, or the whole of a title, legend entry or axis label, less its unit.
            Labels are plain text, so `$` is a dollar sign.
        colors: A matplotlib colour for each mechanism, strategy or role named.
        markers: A matplotlib marker, such as `"o"` or `"s"`, for each of those named.
        currency: The unit of money on axes, such as `"$"`. With `""`, no unit shows.
        titles: Whether a figure has its question on top. Panels keep their names.
        notes: Whether a figure has its footnote. `figure_notes` gives it for a caption.
        font: A family (`"serif"`), an installed font's name or a font file. Of several, each
            letter comes from the first that has it.
        font_size: The size of axis labels in points. Other text keeps its proportion.
        width: `"column"` (3.4 inches), `"page"` (7 inches, across two columns), or inches.
        height: The whole figure's height in inches. By default it follows from the content.
        formats: The files that `write_report` makes of a figure: any of `"png"`, `"pdf"`, `"svg"`
            and `"eps"`. The CSV file is always written.
        rc: Any other matplotlib settings, by their names in `matplotlib.rcParams`.

    Raises:
        InputError: A value is of no use, such as a font that is not installed.

    Examples:
        >>> from crowdbid import plots
        >>> style = plots.Style(labels={"vcg": "VCG"}, currency="$", font="serif", titles=False)
        >>> plots.plot_costs(results, style=style).savefig("costs.pdf")  # doctest: +SKIP
    """

    labels: Mapping[str, str] = field(default_factory=dict)
    colors: Mapping[str, Any] = field(default_factory=dict)
    markers: Mapping[str, str] = field(default_factory=dict)
    currency: str = "money"
    titles: bool = True
    notes: bool = True
    font: str | Path | Sequence[str | Path] = ()
    font_size: float | None = None
    width: float | str | None = None
    height: float | None = None
    formats: Sequence[str] = ("png", "pdf", "svg")
    rc: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # The class is frozen, so tidied values are stored through `object`.
        for name, check in _TABLES.items():
            _TABLE.require(name, getattr(self, name))
            table = _flat(getattr(self, name))
            object.__setattr__(self, name, table)
            for key, value in table.items():
                check.require(f"{name}.{key}", value)
        for name in ("font", "formats"):
            object.__setattr__(self, name, _as_tuple(getattr(self, name)))
        for name, check in _VALUES.items():
            check.require(name, getattr(self, name))
        for key, value in self.rc.items():
            if key not in matplotlib.rcParams:
                # A near match helps, and a list of all some 300 settings does not.
                hint = suggest(key, matplotlib.rcParams).partition("Choose from")[0]
                raise InputError(f"matplotlib has no setting {key!r}. {hint}".rstrip())
            try:
                matplotlib.RcParams({key: value})
            except (ValueError, TypeError) as error:
                raise InputError(f"The style's rc.{key} is {value!r}. {error}") from None
        font_families(self)  # Refuses a font that cannot be found.

    @classmethod
    def read(cls, path: str | Path) -> Style:
        """The style in a TOML file, whose keys are the arguments of `Style`.

        Args:
            path: The file. A font file that it names is looked for beside it.

        Raises:
            InputError: The file is missing or not TOML, or a key or value is wrong.
        """
        path = Path(path).expanduser()
        if not path.is_file():
            raise InputError(f"There is no style file {path}.")
        try:
            values = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}.") from None
        known = [each.name for each in fields(cls)]
        for key in values:
            if key not in known:
                raise InputError(f"{path}: a style has no key {key!r}. {suggest(key, known)}")
        # In TOML, a key written below [labels] belongs to that table.
        for name in ("labels", "colors", "markers"):
            table = values.get(name)
            misplaced = [key for key in table if key in _VALUES] if isinstance(table, dict) else []
            if misplaced:
                raise InputError(
                    f"{path}: move {misplaced[0]} above the first line in square brackets."
                )
        values["font"] = [
            path.parent / Path(font).expanduser() if _is_font_file(font) else font
            for font in _as_tuple(values.get("font", []))
        ]
        try:
            return cls(**values)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def font_families(style: Style) -> list[str]:
    """The names of the style's fonts. A font file becomes known to matplotlib here."""
    names = []
    for font in map(str, style.font):  # type: ignore[arg-type]
        if _is_font_file(font):
            path = str(Path(font).expanduser().absolute())
            try:
                if all(each.fname != path for each in fontManager.ttflist):
                    fontManager.addfont(path)
                names.append(FontProperties(fname=path).get_name())
            except (OSError, RuntimeError) as error:
                raise InputError(f"Cannot read the font {font}: {error}.") from None
            continue
        known = {each.name for each in fontManager.ttflist} | font_family_aliases
        if font.lower() not in map(str.lower, known):
            raise InputError(
                f"matplotlib knows no font {font!r}. {suggest(font, known)} "
                "You can also give the path of a font file."
            )
        names.append(font)
    return names


def _flat(table: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted `scenario.orders = ...` as a table in a table."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = f"{prefix}{key}"
        flat |= _flat(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat


def _as_tuple(one_or_several: Any) -> tuple[Any, ...]:
    if isinstance(one_or_several, list | tuple):
        return tuple(one_or_several)
    return (one_or_several,)


def _is_font_file(font: Any) -> bool:
    return isinstance(font, str) and font.lower().endswith(_FONT_FILES)


def _is_marker(value: Any) -> bool:
    return isinstance(value, str) and value in MarkerStyle.markers


def _between(low: float, high: float) -> Callable[[Any], bool]:
    def fits(value: Any) -> bool:
        real = isinstance(value, int | float) and not isinstance(value, bool)
        return value is None or (real and low <= value <= high)

    return fits


class _Check(NamedTuple):
    """A test of a value, and the words that say what would pass it."""

    fits: Callable[[Any], bool]
    wanted: str

    def require(self, name: str, value: Any) -> None:
        if not self.fits(value):
            raise InputError(f"The style's {name} is {value!r}. Give {self.wanted}.")


_SWITCH = _Check(lambda value: isinstance(value, bool), "true or false")
_TEXT = _Check(lambda value: isinstance(value, str), "text")
_TABLE = _Check(lambda value: isinstance(value, Mapping), "a table of names and values")

_TABLES = {
    "labels": _TEXT,
    "colors": _Check(is_color_like, 'a colour, such as "black" or "#0072b2"'),
    "markers": _Check(_is_marker, 'a marker, such as "o", "s", "^" or "D"'),
    "rc": _Check(lambda value: True, "anything"),  # matplotlib checks these itself.
}
"""The arguments that are tables, with the check of each entry."""

_VALUES = {
    "currency": _TEXT,
    "titles": _SWITCH,
    "notes": _SWITCH,
    "font": _Check(
        lambda fonts: all(isinstance(font, str | Path) for font in fonts), "names or files"
    ),
    "font_size": _Check(_between(4, 40), "points, from 4 to 40"),
    "width": _Check(
        lambda value: value in ("column", "page") or _between(2, 30)(value),
        '"column", "page", or inches from 2 to 30',
    ),
    "height": _Check(_between(0.5, 30), "inches, from 0.5 to 30"),
    "formats": _Check(
        lambda formats: all(each in _FORMATS for each in formats), ", ".join(_FORMATS)
    ),
}
"""The other arguments. The ranges are wide, and catch a size in millimetres or pixels."""
