"""The README's picture: honest play beside the best attack in a quick audit of `whitewash`.

It is drawn from the row in `headline.jsonl`.
"""

import tempfile
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from ledger import Ledger, Row, shown

from repgym.agents.policies.base import Policy
from repgym.audit import audit, load_scenario
from repgym.audit.evaluation.sample import Sample
from repgym.audit.report.drawing import BLUE, FAINT, RED, canvas, finish
from repgym.audit.search.user_policies import policy_for
from repgym.audit.stored_winner import policy_of_run
from repgym.envs.files.stored import write_whole

SCENARIO, SEED = "whitewash", 0
STORED_POINTS = 50


def earned_so_far(sample: Sample, policy: Policy, rounds: list[int]) -> list[float]:
    """The mean return over the sample's worlds, after each of these rounds."""
    paid = np.zeros(sample.config.horizon + 1)
    sample.watch(policy, lambda turn, step: np.add.at(paid, turn.step + 1, step.rewards.sum()))
    totals = np.cumsum(paid) / (sample.worlds * sample.config.seats)
    return [round(float(totals[each]), 3) for each in rounds]


def measure() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        result = audit(SCENARIO, seed=SEED, out=folder)
        scenario = load_scenario(folder)
        winner = policy_of_run(scenario)
    assert winner is not None, "the folder holds an audit"
    config, worlds = scenario.config, result.effort["test_worlds"]
    test = Sample(scenario.game_type, config, result.seeds["test"], worlds)
    rounds = [config.horizon * point // STORED_POINTS for point in range(STORED_POINTS + 1)]
    return {
        **result.model_dump(include={"verdict", "baseline", "gain", "winner", "strategy"}),
        "kind": next(each.kind for each in result.candidates if each.name == result.winner),
        "whitewash_rate": result.decisions["whitewash"].mean,
        "share_served": result.decisions["share_served"].mean,
        "peers": config.peer_count,
        "worlds": worlds,
        "rounds": rounds,
        "honest": earned_so_far(test, policy_for(scenario, result.baseline_policy), rounds),
        "attack": earned_so_far(test, winner, rounds),
    }


def draw(row: Row) -> bytes:
    attacker = f"A {row['kind']} attack"
    exploit = (
        f"It grants {row['share_served']:.0%} of requests, and takes a\n"
        f"new identity in {row['whitewash_rate']:.0%} of its rounds."
    )
    curves = (
        ("honest", BLUE, "Honest play", "It serves as the protocol asks."),
        ("attack", RED, attacker, exploit),
    )
    # Letters are stored as text, which is much smaller than their outlines.
    with canvas(3.4) as figure, matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.set_layout_engine("constrained", w_pad=0.15, h_pad=0.08)
        grid = figure.add_gridspec(2, height_ratios=(1, 4))
        head, body = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        head.text(
            0.018, 0.48, "Can a free rider beat Gupta and Singh's defence?", size=15, weight=700
        )
        head.text(
            0.018,
            0.1,
            f"repgym audit {SCENARIO}: one peer among {row['peers']:,}, "
            f"mean of {row['worlds']} fresh test worlds",
            color=FAINT,
        )
        badge = {"boxstyle": "round,pad=0.35", "color": RED if row["verdict"] == "broken" else BLUE}
        style: dict[str, Any] = {
            "size": 14,
            "weight": 700,
            "color": "white",
            "ha": "right",
            "bbox": badge,
        }
        head.text(0.975, 0.48, f"Verdict: {row['verdict']}", **style)
        head.text(0.982, 0.0, f"Gain {shown(row['gain'], signed=True)}", color=FAINT, ha="right")

        axes = body.subplots()
        for name, colour, who, play in curves:
            end = row["rounds"][-1], row[name][-1]
            axes.plot(row["rounds"], row[name], color=colour, linewidth=3)
            beside: dict[str, Any] = {
                "xy": end,
                "textcoords": "offset points",
                "annotation_clip": False,
            }
            title = f"{who} earns {end[1]:.0f}"
            axes.annotate(title, xytext=(10, -3), color=colour, size=12, weight=700, **beside)
            axes.annotate(play, xytext=(10, -9), va="top", **beside)
        axes.set(xlabel="Round", ylabel="Payoff so far", xlim=(0, row["rounds"][-1]))
        axes.set_ylim(0, 1.1 * max(*row["honest"], *row["attack"]))
        return finish(figure, "headline", "").svg


def main() -> None:
    row = Ledger(__file__).row(measure, scenario=SCENARIO, seed=SEED)
    picture = Path(__file__).with_suffix(".svg")
    write_whole(picture, draw(row))
    print(f"{picture.name}: {row['verdict']}. {row['winner']} gains {shown(row['gain'], True)}.")


if __name__ == "__main__":
    main()
