"""How the page writes a stored figure. Each function is a filter of the template."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from ledger import Row, shown

from repgym.agents.bans.figures import duration
from repgym.audit.evaluation.formatting import number
from repgym.audit.search.user_policies import USER_PREFIX


def prose(text: str) -> str:
    """With true minus signs."""
    return re.sub(r"(?<![\w-])-(?=\d)", "−", text)


def interval(figure: Row, signed: bool = False) -> str:
    if math.isclose(figure["low"], figure["high"], abs_tol=1e-6):
        return plain(figure, signed=signed)
    return prose(shown(figure, signed))


def signed(figure: Row) -> str:
    return interval(figure, signed=True)


def plain(figure: Row | float, digits: int = 4, signed: bool = False) -> str:
    """A number, or an interval's mean, to this many significant digits."""
    return prose(number(_mean(figure), signed, digits))


def percent(share: Row | float, decimals: int = 0) -> str:
    return prose(f"{_mean(share):z.{decimals}%}")


def percents(share: Row) -> str:
    """An interval of a share, in percent."""
    mean, space, bounds = interval({key: 100 * end for key, end in share.items()}).partition(" ")
    return f"{mean}%{space}{bounds}"


def gain_share(audit: Row) -> str:
    """An audit's gain, the exact one if known, as a share of its baseline."""
    gain = audit["gain"]["mean"] if audit.get("exact_gain") is None else audit["exact_gain"]
    share = gain / abs(audit["baseline"]["mean"])
    return prose(f"{share:+z.{0 if abs(share) >= 0.1 else 1}%}")


def share_of(figure: Row, scale: float) -> Row:
    return {key: end / scale for key, end in figure.items()}


def verdicts(audits: Iterable[Row]) -> str:
    counts = Counter(each["verdict"] for each in audits)
    return ", ".join(f"{count} `{name}`" for name, count in counts.most_common())


def attack(name: str) -> str:
    """A script by its name, and a learner by its kind."""
    if re.fullmatch(r"rules(-no-\w+)?", name):
        return "searched rules"
    return "PPO" if re.match(r"(selfish-)?ppo\b", name) else f"`{name.removeprefix(USER_PREFIX)}`"


def setting(parameters: Mapping[str, Any]) -> str:
    typed = {key: str(v).lower() if type(v) is bool else v for key, v in parameters.items()}
    return ", ".join(f"`{key}={value}`" for key, value in typed.items())


def _mean(figure: Row | float) -> float:
    return float(figure["mean"] if isinstance(figure, dict) else figure)


FILTERS: dict[str, Callable[..., str]] = {
    each.__name__: each
    for each in (prose, interval, signed, plain, percent, percents, gain_share, attack, setting)
} | {"verdicts": verdicts, "share_of": share_of, "duration": partial(duration, 1)}
