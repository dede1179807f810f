"""The faults found in a source, gathered so that the user hears of several at once."""

from dataclasses import dataclass, field

from crowdbid.errors import InputError

SHOWN = 8


def shown(value: str) -> str:
    """A user's value for a message: quoted, short, and free of control characters."""
    return repr(value if len(value) <= 60 else value[:57] + "...")


@dataclass
class Problems:
    """The first few faults, and how many there are."""

    first: list[str] = field(default_factory=list)
    count: int = 0

    def add(self, where: str, fault: str) -> None:
        """Note one fault. Far into a hopeless file, stop at once."""
        self.count += 1
        if len(self.first) < SHOWN:
            self.first.append(f"{where}: {fault}")
        elif self.count == 1000:
            self._refuse("1,000 or more")

    def check(self) -> None:
        """Raise one error for all the faults so far, if there are any."""
        if self.count == 1:
            raise InputError(self.first[0])
        if self.count:
            self._refuse(str(self.count))

    def _refuse(self, count: str) -> None:
        part = f"; the first {SHOWN} follow" * (self.count > SHOWN)
        raise InputError("\n  ".join([f"The input has {count} problems{part}:", *self.first]))
