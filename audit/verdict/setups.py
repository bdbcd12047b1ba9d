"""Which attackers an audit tests: each seat as a newcomer, and then as a veteran."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from repgym.audit.scenario.resolved import Scenario
from repgym.envs.core.lifetime import longer

# The lifetimes that a solver tries after the first, in episodes.
SOLVER_LIFETIMES = (2, 4, 8, 16)
# A veteran's record of intended play, in episodes. A search uses the first that the game allows.
VETERAN_RECORDS = (10, 5, 2, 1)
# A record that would make a growing network this many times larger is too expensive to play.
MAX_VETERAN_GROWTH = 4
# An aftermath of a ninth of the play before it is the last tenth of the episode.
SHORT_AFTERMATH = 1 / 9


@dataclass(frozen=True)
class AttackerSetup:
    """Who attacks, and for how long. Each is solved or searched on its own.

    Attributes:
        scenario: With only the attackers seated, and with the lifetime and the aftermath to use.
        attacker: The name of the attacking seat, if it attacks alone.
        prefix: Keeps its learners' names and seeds apart from those of other setups.
        is_of_veteran: Whether the attacker lives longer than one episode.
        has_short_aftermath: Whether a gain may be due to where the episode is cut off. Such a
            gain prevents a safe verdict, but does not break the mechanism.
    """

    scenario: Scenario
    attacker: str | None = None
    prefix: str = ""
    is_of_veteran: bool = False
    has_short_aftermath: bool = False

    @property
    def lifetime(self) -> int:
        """The steps that its attacker lives, without any aftermath that is added to the game."""
        return self.scenario.record + self.scenario.config.horizon


def newcomer_setups(scenario: Scenario) -> list[AttackerSetup]:
    """One setup for each different seat if the attacker is selfish, and otherwise one in all."""
    if scenario.settings.threat != "selfish":
        return [AttackerSetup(scenario)]
    return [
        AttackerSetup(
            replace(scenario, config=config),
            attacker=name or f"{scenario.game_type.seat_name}_0",
            prefix=f"seat-{seat}-" if seat else "",
        )
        for seat, (name, config) in enumerate(scenario.config.lone_seats().items())
    ]


def longer_lives(setup: AttackerSetup) -> Iterator[AttackerSetup | None]:
    """The setups that a solver tries next. None stands for one that the game does not allow."""
    for steps in dict.fromkeys(_added_steps(setup, each - 1) for each in SOLVER_LIFETIMES):
        if steps:
            yield with_longer_life(setup, steps)


def with_longer_life(setup: AttackerSetup, steps: int) -> AttackerSetup | None:
    """The setup with more steps, and a scale in proportion. None if the game does not allow it."""
    scenario, settings = setup.scenario, setup.scenario.settings
    if (config := longer(scenario.config, steps)) is None:
        return None
    scale = settings.scale and settings.scale * config.horizon / scenario.config.horizon
    scenario = replace(scenario, config=config, settings=settings.replace(scale=scale))
    if scenario.factory.span.is_cut_from_episode:  # There is no room for its aftermath.
        return None
    return replace(setup, scenario=scenario, prefix=f"{setup.prefix}veteran-", is_of_veteran=True)


def follow_up_setup(setup: AttackerSetup) -> AttackerSetup | None:
    """What a search must also test before a safe verdict, if anything.

    That is a veteran or, in a game that cannot be lengthened, a shorter aftermath.
    """
    scenario, span = setup.scenario, setup.scenario.factory.span
    if span.is_cut_from_episode:
        short = replace(scenario, settings=scenario.settings.replace(aftermath=SHORT_AFTERMATH))
        if short.factory.span.aftermath >= span.aftermath:
            return None
        prefix = f"{setup.prefix}late-"
        return replace(setup, scenario=short, prefix=prefix, has_short_aftermath=True)
    for record in filter(None, (_added_steps(setup, each) for each in VETERAN_RECORDS)):
        lengthened = longer(span.played, record)
        if lengthened is None or lengthened.horizon < span.played.horizon + record:
            continue
        if lengthened.capacity <= MAX_VETERAN_GROWTH * span.played.capacity:
            veteran = replace(scenario, record=record)
            return AttackerSetup(
                veteran, setup.attacker, f"{setup.prefix}veteran-", is_of_veteran=True
            )
    return None


def _added_steps(setup: AttackerSetup, episodes: int) -> int:
    """The steps of that many more episodes, within `audit.lifetime`. 0 if the game terminates."""
    scenario, horizon = setup.scenario, setup.scenario.config.horizon
    if not scenario.game_type.is_truncated(scenario.config):
        return 0
    lifetime = scenario.settings.lifetime
    return episodes * horizon if lifetime is None else min(episodes * horizon, lifetime - horizon)
