"""What self-play and PSRO share: training responses, measuring a population, and storing it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from repgym.agents import Intended, Policy, WithoutMisconduct
from repgym.agents.playbook import playbook
from repgym.agents.policies.rules import RulePolicy
from repgym.agents.wrappers.lineups import Population
from repgym.agents.wrappers.masking import WithoutHead, WithoutMisconductIn
from repgym.agents.wrappers.opponents import Conforming
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.evaluation.sample import Sample, intervals
from repgym.audit.explanation.distillation import Recording, Tendency, tendencies
from repgym.audit.explanation.words import describe
from repgym.audit.population.result import (
    Iteration,
    Member,
    PopulationResult,
    WelfareEffect,
)
from repgym.audit.scenario.budget import BUDGETS, plan_effort
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.learner_group import LearnerGroup
from repgym.audit.search.learner_jobs import learn_all
from repgym.audit.search.starting import Start, job_of, record_fields
from repgym.audit.storage.records import RESULT_FORMAT
from repgym.audit.storage.run_folder import RunFolder, run_at
from repgym.audit.studies.queue import default_executor
from repgym.envs.core.measures import pooled
from repgym.envs.errors import InputError
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath
from repgym.training.cost import RECURRENT_STEP_DIVISOR, step_cost
from repgym.training.executors import Executor, checked_executor
from repgym.training.executors.progress import Progress
from repgym.training.race import difference
from repgym.training.task import LearnerName, TrainingTask
from repgym.training.threat import SELFISH

# A best response gets this share of the budget's training.
RESPONSE_SHARE = 1 / 6
# A member's rules are fitted to this many of its steps.
RECORDED_STEPS = 30_000


def population_scenario(scenario: Scenario) -> Scenario:
    """The scenario for a population. If it has only one seat, every peer becomes a seat."""
    config = scenario.config
    if config.peer_count < 2:
        raise InputError(f"{scenario.name} has one peer, and a population needs at least 2.")
    preset = scenario.game_type.scenarios().get(scenario.name)
    if scenario.settings.threat not in ("selfish", preset and preset.threat):
        raise InputError("In a population every seat is selfish. Leave out the threat.")
    scenario = replace(scenario, settings=scenario.settings.replace(threat="selfish"))
    if config.seats == 1:
        scenario = replace(scenario, config=config.replace(agents=None))
    scenario.require_playable()
    return scenario


@dataclass
class PopulationRun:
    """One population's run. `responder` is the learner that looks for best responses."""

    scenario: Scenario
    folder: RunFolder | None
    progress: Progress
    responder: LearnerName
    executor: Executor

    def __post_init__(self) -> None:
        scenario = self.scenario
        self.config, self.settings = scenario.config, scenario.settings
        self.effort = plan_effort(self.settings, self.config, may_need_control=False)
        self.evaluator = Evaluator(
            scenario.game_type,
            self.config,
            self.settings.seed,
            folder=self.folder,
            progress=self.progress,
            executor=self.executor,
            aftermath=self.settings.aftermath_share,
            ppo=scenario.ppo,
        )

    def task(self, name: str, share: float, baseline: Policy, **options: Any) -> TrainingTask:
        """A training task with this share of the budget, unless `audit.learner_steps` is set."""
        seeds = self.evaluator.seed_for(name), self.evaluator.seed_for("monitor")
        game_type, ppo = self.scenario.game_type, self.scenario.ppo
        task = TrainingTask(name, game_type, self.config, 1, *seeds, baseline, ppo=ppo, **options)
        budget = BUDGETS[self.settings.budget]
        step_work = step_cost(self.config) / task.practice_seats
        steps = share * min(budget.training_steps, budget.training_work / step_work)
        return replace(task, steps=self.settings.learner_steps or max(1, round(steps)))

    def response_task(
        self, number: int, population: Policy, attempt: int = 0, caution: float = 2.0
    ) -> TrainingTask:
        """The task of learning a best response in one seat, against the population."""
        options = {"others": population, "learner": self.responder, "caution": caution}
        name = f"response-{number}-{attempt}" if attempt else f"response-{number}"
        return self.task(name, RESPONSE_SHARE, Conforming(), **options)

    def trained(self, tasks: Sequence[TrainingTask]) -> list[Policy]:
        return [each.policy for each in learn_all(tasks, self.folder, self.progress, self.executor)]

    def search(self, number: int, population: Policy) -> list[Policy]:
        """Train all the learners of an audit in one seat against the population."""
        settings, alone = self.settings, self.config.replace(agents=1)
        if settings.learners is None and self.responder != "ppo":
            settings = settings.replace(learners=[*dict.fromkeys(["rules", self.responder])])
        steps = self.response_task(number, population).steps
        effort = replace(
            plan_effort(settings, alone, may_need_control=False, can_tune_scripts=False),
            learner_steps=steps,
            recurrent_steps=max(1, steps // RECURRENT_STEP_DIVISOR),
            judges_apart=False,
            smaller={},
        )
        prefix, remembers = f"deviation-{number}-", settings.memory is not False
        learners = LearnerGroup(
            replace(self.evaluator, others=population, prefix=prefix, remembers=remembers),
            label=prefix,
        )
        learners.train(effort)
        return [each.policy for _, each in (*learners.honest, *learners.attackers)]

    def sample(self, number: int) -> Sample:
        """Whole episodes, for what a population earns. Only gains need an aftermath."""
        sample = self.evaluator.sample(f"test-{number}", self.effort.test_worlds)
        return replace(sample, aftermath=0.0)

    def measure(self, number: int, population: Policy, responses: Sequence[Policy]) -> Iteration:
        """With no `responses`, NashConv is left out unless it is known exactly."""
        sample, exact = self.sample(number), None
        with suppress(InputError):  # A solver cannot supply the memory that some policies read.
            exact = playbook(self.scenario.game_type).nash_conv(self.config, population)
        with self.progress.task(f"Measuring iteration {number}", sample.worlds) as advance:
            behaviour = sample.behaviour(population, advance)
        return Iteration(
            number=number,
            policy=population.name,
            welfare=behaviour.mean_return,
            metrics=behaviour.metrics,
            decisions=behaviour.decisions,
            exact_nash_conv=exact,
            **self._deviate(number, population, responses) if responses else {},
        )

    def _deviate(
        self, number: int, population: Policy, responses: Sequence[Policy]
    ) -> dict[str, Any]:
        """Choose and test the best deviation. A random seat plays it, and stands for them all."""
        evaluator, options = self.evaluator, self._deviations(responses)
        title = f"Choosing a deviation from iteration {number}"
        among, looks = replace(evaluator, others=population), self.effort.choosing_looks
        best = options[among.choose(title, f"deviation-{number}", options, looks, SELFISH)[0][0]]
        test = evaluator.sample(f"deviation-test-{number}", self.effort.test_worlds, population)
        usual, deviating = evaluator.measure(f"Testing {best.name}", test, [Conforming(), best])
        gains = self.config.seats * difference(deviating.returns, usual.returns)
        return {
            "deviation": best.name,
            "deviation_rules": [rule.text for rule in getattr(best, "rules", ())],
            "nash_conv_lower_bound": mean_interval(gains),
        }

    def _deviations(self, responses: Sequence[Policy]) -> list[Policy]:
        """The deviations to try: other policies, and changes to the seat's own policy."""
        book, alone = playbook(self.scenario.game_type), self.config.replace(agents=1)
        own, scripts = Conforming(), [*book.attacks(alone), *book.honest_scripts(alone)]
        changes: list[Policy] = [each.on_top_of(own) for each in scripts]
        changes += [_as_intended(own, head.name) for head in alone.layout().heads if head.size > 1]
        changes += [
            replace(each, name=f"{each.name}, on its own policy", base=own)
            for each in responses
            if isinstance(each, RulePolicy) and each.rules
        ]
        every = (*responses, Intended(), WithoutMisconduct(own), *changes)
        return [*{each.name: each for each in every}.values()]


def run_population(
    work: Callable[[PopulationRun], dict[str, Any]],
    scenario: Scenario,
    job: Sequence[str],
    responder: LearnerName,
    out: FilePath | None,
    overwrite: bool,
    resume: bool,
    progress: Progress,
    executor: Executor | None,
    start: Start | None = None,
) -> PopulationResult:
    """Do `work`, which returns fields of the result. `job` is the command and its options."""
    verb, *flags = job
    with (
        run_at(out, resume) as folder,
        checked_executor(executor) or default_executor(scenario) as working,
    ):
        if folder is not None:
            stored = folder.continuing(scenario) if resume else scenario
            if folder.open(stored, job_of(verb, flags, start), overwrite, resume):
                what = "a population's result"
                return read_record(folder.result, PopulationResult, what, RESULT_FORMAT)
        run = PopulationRun(scenario, folder, progress, responder, working)
        fields = work(run) | record_fields(scenario, verb, flags, start)
        seeds = {"audit": scenario.settings.seed, **run.evaluator.seeds}
        result = PopulationResult.model_validate(
            fields | {"kind": verb, "seats": scenario.config.seats, "seeds": seeds}
        )
        if folder is not None:
            from repgym.audit.population.page import publish_population

            publish_population(result, folder)
    return result


def members_of(population: Population, sample: Sample, progress: Progress) -> list[Member]:
    found = []
    with progress.task("Measuring each policy", 1 + len(population.members)) as advance:
        returns, tallies = sample.by_seat(population)
        advance(1)
        for place, policy in enumerate(population.members):
            seats = population.seats_of(place, sample.config.seats)
            honest, _ = sample.by_seat(WithoutMisconductIn(population, seats))
            decisions = intervals(pooled(tallies, seats))
            member = Member(
                name=policy.name,
                seats=seats,
                policy_return=mean_interval(returns[:, seats].mean(axis=1)),
                misconduct_gain=mean_interval((returns - honest)[:, seats].mean(axis=1)),
                decisions=decisions,
                strategy=describe(sample.game_type.decisions, decisions),
                rules=_rules(population, seats, sample),
            )
            found.append(member)
            advance(1)
    return found


def _rules(population: Policy, seats: list[int], sample: Sample) -> list[Tendency]:
    steps = sample.config.horizon * len(seats)
    worlds = min(sample.worlds, max(2, RECORDED_STEPS // steps))
    recording = Recording(population, Intended(), "own", worlds * steps, seats=seats)
    replace(sample, worlds=worlds).returns(recording)
    return tendencies(recording, sample.config.layout(), sample.game_type.step_name)


def welfare_effects(population: Policy, sample: Sample, progress: Progress) -> list[WelfareEffect]:
    """Have all seats play one head at a time as intended."""
    heads = [head for head in sample.config.layout().heads if head.size > 1]
    with progress.task("Measuring each head's effect", (1 + len(heads)) * sample.worlds) as advance:
        usual = sample.returns(population, advance)
        losses = [usual - sample.returns(_as_intended(population, h.name), advance) for h in heads]
    return [
        WelfareEffect(
            head=head.name,
            is_misconduct=head.misconduct and not head.partly_honest,
            effect=mean_interval(loss),
        )
        for head, loss in zip(heads, losses, strict=True)
    ]


def _as_intended(policy: Policy, head: str) -> Policy:
    return WithoutHead(policy, head, f"departures on “{head}”")
