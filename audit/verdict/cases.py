"""Who departs, and for how long: the cases that one verdict must answer for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from repgym.audit.scenario.resolved import Scenario
from repgym.envs.core.aftermath import longer

# In episodes: a solver's lifetimes, and the record of a search's veteran, if the game allows it.
LIFETIMES, RECORDS = (2, 4, 8, 16), (10, 5, 2, 1)
# A network that keeps growing would make a long record too dear to play.
MAX_VETERAN_GROWTH = 4
# Where the aftermath comes out of the episode, an all-clear leaves it only the last tenth.
SHORT_AFTERMATH = 1 / 9


@dataclass(frozen=True)
class Case:
    """One question to search or to solve.

    Attributes:
        scenario: With only the attackers seated, and with the lifetime and the aftermath to use.
        attacker: The name of the seat that departs, if one does so alone.
        prefix: Keeps its learners' names and seeds apart from those of other cases.
        is_of_veteran: Whether its peer has outlived one episode.
        is_of_last_steps: Whether its aftermath is too short for a gain to break the mechanism.
    """

    scenario: Scenario
    attacker: str | None = None
    prefix: str = ""
    is_of_veteran: bool = False
    is_of_last_steps: bool = False

    @property
    def lifetime(self) -> int:
        """The steps that its attacker lives, without the aftermath of a lengthened game."""
        return self.scenario.record + self.scenario.config.horizon


def first_cases(scenario: Scenario) -> list[Case]:
    """A selfish peer departs alone, so each unlike seat is a case. Other threats act together."""
    if scenario.settings.threat != "selfish":
        return [Case(scenario)]
    return [
        Case(
            replace(scenario, config=config),
            attacker=name or f"{scenario.game_type.seat_name}_0",
            prefix=f"seat-{seat}-" if seat else "",
        )
        for seat, (name, config) in enumerate(scenario.config.lone_seats().items())
    ]


def longer_lives(case: Case) -> Iterator[Case | None]:
    """For a solver, with the tolerance in proportion. None stands for a life past a limit."""
    for steps in dict.fromkeys(_added_steps(case, episodes - 1) for episodes in LIFETIMES):
        if steps:
            yield living_longer(case, steps)


def living_longer(case: Case, steps: int) -> Case | None:
    """The same case with so many more steps, if the game allows that and their aftermath."""
    scenario, settings = case.scenario, case.scenario.settings
    if (config := longer(scenario.config, steps)) is None:
        return None
    scale = settings.scale and settings.scale * config.horizon / scenario.config.horizon
    scenario = replace(scenario, config=config, settings=settings.replace(scale=scale))
    older = replace(case, scenario=scenario, prefix=f"{case.prefix}veteran-", is_of_veteran=True)
    return None if scenario.factory.span.is_cut_from_episode else older


def later_case(case: Case) -> Case | None:
    """What a search must also ask before an all-clear: a veteran, or else the last steps."""
    scenario = case.scenario
    span, settings = scenario.factory.span, scenario.settings
    if span.is_cut_from_episode:
        short = replace(scenario, settings=settings.replace(aftermath=SHORT_AFTERMATH))
        late = replace(case, scenario=short, prefix=f"{case.prefix}late-", is_of_last_steps=True)
        return late if short.factory.span.aftermath < span.aftermath else None
    for record in filter(None, (_added_steps(case, episodes) for episodes in RECORDS)):
        whole = longer(span.played, record)
        if whole is None or whole.horizon < span.played.horizon + record:
            continue
        if whole.capacity <= MAX_VETERAN_GROWTH * span.played.capacity:
            veteran = replace(scenario, record=record)
            return Case(veteran, case.attacker, f"{case.prefix}veteran-", is_of_veteran=True)
    return None


def _added_steps(case: Case, episodes: int) -> int:
    """So many episodes' steps, up to the longest lifetime. 0 in a game that ends."""
    scenario, horizon = case.scenario, case.scenario.config.horizon
    if not scenario.game_type.is_truncated(scenario.config):
        return 0
    lifetime = scenario.settings.lifetime
    return episodes * horizon if lifetime is None else min(episodes * horizon, lifetime - horizon)
