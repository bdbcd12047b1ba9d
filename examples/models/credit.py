"""A model of any size: credit that is earned by work, and a warning that fades."""

from repgym.envs import Chance, Model


class Credit(Model):
    """A worker's pay rises with its credit, which it loses if it is caught during a warning."""

    actions = ("work", "fake", "rest")
    misconduct = ("fake",)
    features = ("credit", "warning")
    start = (0, 0)

    def __init__(self, levels: int = 100, cheat_gain: float = 0.5) -> None:
        self.levels, self.cheat_gain = levels, cheat_gain  # It has about 100 states for each level.

    def step(self, state: tuple[int, int], action: str, chance: Chance) -> tuple[tuple, float]:
        credit, warning = state
        pay = 1 + credit / self.levels
        if action == "rest":
            return (credit, max(0, warning - 2)), 0.0
        if action == "fake" and chance(0.2):
            return (credit // 2 if warning else credit, 99), -3.0
        credit = min(self.levels - 1, credit + chance.choice([1, 1 + self.levels // 50]))
        return (credit, max(0, warning - 1)), pay + self.cheat_gain * (action == "fake")
