"""How a mechanism is named. Nothing here runs a user's code."""

import inspect
import re
from pathlib import Path
from typing import NamedTuple

from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.stored import path_from

PACKAGE = "repgym.envs.mechanisms"
LEARNED = "learned"
BUILT_IN = {
    "none": f"{PACKAGE}.simple:NoReputation",
    "sun": f"{PACKAGE}.sun:Sun",
    "sun-paper": f"{PACKAGE}.sun:SunAsPrinted",
    "ebay": f"{PACKAGE}.simple:Ebay",
    "eigentrust": f"{PACKAGE}.eigentrust:EigenTrust",
    "beta": f"{PACKAGE}.beta:Beta",
    "travos": f"{PACKAGE}.travos:Travos",
    "peertrust": f"{PACKAGE}.peertrust:PeerTrust",
    "streak": f"{PACKAGE}.simple:Streak",
    "storj": f"{PACKAGE}.storj:Storj",
    "lighthouse": f"{PACKAGE}.lighthouse:Lighthouse",
    LEARNED: f"{PACKAGE}.learned:Learned",
}
# Those that need no training.
FIXED_RULES = tuple(name for name in BUILT_IN if name != LEARNED)
CLASS_NAME = re.compile(r"[\w<>]+(\.[\w<>]+)*")
MODULE_NAME = re.compile(r"\w+(\.\w+)*")
FORMS = "Your own is named as my_file.py:MyClass or my_package.module:MyClass."


class Address(NamedTuple):
    """Where a mechanism's class is: in a file, or in a module."""

    place: str
    class_name: str

    @property
    def file(self) -> Path | None:
        return Path(self.place) if self.place.lower().endswith(".py") else None


def address_of(name: str) -> Address:
    place, colon, class_name = BUILT_IN.get(name, name).rpartition(":")
    address = Address(place.strip(), class_name.strip())
    if name.lower().endswith(".py"):
        raise InputError(f"mechanism {quote(name)} names a file and no class. {FORMS}")
    if not colon:
        raise InputError(f"unknown mechanism {quote(name)}. {suggest(name, BUILT_IN)} {FORMS}")
    if not CLASS_NAME.fullmatch(address.class_name) or not (
        address.file or MODULE_NAME.fullmatch(address.place)
    ):
        raise InputError(f"mechanism {quote(name)} is not the name of a class. {FORMS}")
    return address


def split_names(listed: str) -> list[str]:
    """Split a list of mechanisms at its commas, apart from those within a file's path."""
    names, parts = [], listed.split(",")
    while parts:
        ends = (i for i, part in enumerate(parts) if re.search(r":[\w.<>]+\s*$", part))
        is_path = parts[0].strip() not in BUILT_IN and bool(re.search(r"[/\\]", parts[0]))
        count = 1 + (next(ends, 0) if is_path else 0)
        names.append(",".join(parts[:count]).strip())
        parts = parts[count:]
    return names


def with_full_path(name: str, folder: Path) -> str:
    """The same name, with a file's path made absolute from `folder`."""
    address = address_of(name)
    if address.file is None:
        return name
    path = path_from(folder, address.place)
    return f"{path.absolute().as_posix()}:{address.class_name}"


def name_of(mechanism: object) -> str:
    """The name by which a class, or an instance's class, could be loaded again."""
    kind = mechanism if isinstance(mechanism, type) else type(mechanism)
    name = f"{kind.__module__}:{kind.__qualname__}"
    if kind.__module__ == "__main__":
        script = getattr(inspect.getmodule(kind), "__file__", "")
        return f"{script}:{kind.__qualname__}" if script.endswith(".py") else name
    return next((short for short, full in BUILT_IN.items() if full == name), name)
