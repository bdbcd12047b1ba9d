"""What self-play and PSRO share: the seats, the run's folder, and the measure of a population."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from repgym.agents import Intended, Policy, WithoutMisconduct
from repgym.agents.playbook import playbook
from repgym.agents.policies.rules import RulePolicy
from repgym.agents.wrappers.opponents import Conforming
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.pipeline import default_executor
from repgym.audit.scenario.budget import BUDGETS, plan_effort
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.contenders import Contenders
from repgym.audit.search.portfolio import learn_all
from repgym.audit.storage.records import RESULT_FORMAT, ScenarioRecord
from repgym.audit.storage.run_folder import RunFolder, run_at
from repgym.audit.studies.population.members import taken_back
from repgym.audit.studies.population.result import Iteration, PopulationResult
from repgym.envs.errors import InputError
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath
from repgym.training.cost import RECURRENT_SLOWNESS, step_cost
from repgym.training.executors import Executor, Inline, checked_executor
from repgym.training.executors.progress import Progress
from repgym.training.race import difference
from repgym.training.task import LearnerName, TrainingTask
from repgym.training.threat import SELFISH

# A best response gets this share of the budget's training.
RESPONSE_SHARE = 1 / 6


def seated(scenario: Scenario) -> Scenario:
    """With one seat, there is no one to learn against, so every peer becomes a seat."""
    config = scenario.config
    if config.peer_count < 2:
        raise InputError(f"{scenario.name} has one peer, and a population needs at least 2.")
    preset = scenario.game_type.scenarios().get(scenario.name)
    if scenario.settings.threat not in ("selfish", preset and preset.threat):
        raise InputError("In a population every seat is selfish. Leave out the threat.")
    scenario = replace(scenario, settings=scenario.settings.replace(threat="selfish"))
    found = replace(scenario, config=config.replace(agents=None)) if config.seats == 1 else scenario
    found.require_playable()
    return found


@dataclass
class PopulationStudy:
    """One population's run. `responder` is the learner that looks for best responses."""

    scenario: Scenario
    folder: RunFolder | None
    progress: Progress
    responder: LearnerName
    executor: Executor = field(default_factory=Inline)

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
        budget = BUDGETS[self.settings.budget]
        task = TrainingTask(
            name,
            self.scenario.game_type,
            self.config,
            1,
            *seeds,
            baseline,
            ppo=self.scenario.ppo,
            **options,
        )
        step_work = step_cost(self.config) / task.practice_seats
        steps = share * min(budget.training_steps, budget.training_work / step_work)
        return replace(task, steps=self.settings.learner_steps or max(1, round(steps)))

    def response_task(
        self, number: int, population: Policy, attempt: int = 0, caution: float = 2.0
    ) -> TrainingTask:
        """For one seat against the population."""
        options = {"others": population, "learner": self.responder, "caution": caution}
        name = f"response-{number}" + f"-{attempt}" * bool(attempt)
        return self.task(name, RESPONSE_SHARE, Conforming(), **options)

    def trained(self, tasks: Sequence[TrainingTask]) -> list[Policy]:
        return [each.policy for each in learn_all(tasks, self.folder, self.progress, self.executor)]

    def search(self, number: int, population: Policy) -> list[Policy]:
        """Train all the learners of an audit in one seat against the population."""
        settings, alone = self.settings, self.config.replace(agents=1)
        if settings.learners is None and self.responder != "ppo":
            settings = settings.replace(learners=[*{"rules": 0, self.responder: 0}])
        steps = self.response_task(number, population).steps
        effort = replace(
            plan_effort(settings, alone, may_need_control=False, can_tune_scripts=False),
            learner_steps=steps,
            recurrent_steps=max(1, steps // RECURRENT_SLOWNESS),
            judges_apart=False,
            smaller={},
        )
        prefix, remembers = f"deviation-{number}-", settings.memory is not False
        contenders = Contenders(
            replace(self.evaluator, others=population, prefix=prefix, remembers=remembers),
            label=prefix,
        )
        contenders.train(effort)
        return [each.policy for _, each in (*contenders.honest, *contenders.attackers)]

    def sample(self, number: int) -> Sample:
        """Whole episodes, for what a population earns. Only gains need an aftermath."""
        sample = self.evaluator.sample(f"test-{number}", self.effort.test_worlds)
        return replace(sample, aftermath=0.0)

    def measure(self, number: int, population: Policy, responses: Sequence[Policy]) -> Iteration:
        """With no `responses`, NashConv is left out unless it is known exactly."""
        sample, book = self.sample(number), playbook(self.scenario.game_type)
        with self.progress.task(f"Measuring iteration {number}", sample.worlds) as advance:
            behaviour = sample.behaviour(population, advance)
        return Iteration(
            number=number,
            policy=population.name,
            welfare=behaviour.mean_return,
            metrics=behaviour.metrics,
            decisions=behaviour.decisions,
            exact_nash_conv=book.nash_conv(self.config, population),
            **self._deviate(number, population, responses) if responses else {},
        )

    def _deviate(
        self, number: int, population: Policy, responses: Sequence[Policy]
    ) -> dict[str, Any]:
        """A random seat deviates, so its gain times the seats is the gain of them all."""
        evaluator, options = self.evaluator, self._deviations(responses)
        title = f"Choosing a deviation from iteration {number}"
        among, looks = replace(evaluator, others=population), self.effort.choosing_looks
        best = options[among.choose(title, f"deviation-{number}", options, looks, SELFISH)[0][0]]
        test = evaluator.sample(f"deviation-test-{number}", self.effort.test_worlds, population)
        staying, leaving = evaluator.measure(f"Testing {best.name}", test, [Conforming(), best])
        gains = self.config.seats * difference(leaving.returns, staying.returns)
        return {
            "deviation": best.name,
            "deviation_rules": [rule.text for rule in getattr(best, "rules", ())],
            "nash_conv_lower_bound": mean_interval(gains),
        }

    def _deviations(self, responses: Sequence[Policy]) -> list[Policy]:
        """Whole policies, and changes to what the seat's own member would play."""
        book, alone = playbook(self.scenario.game_type), self.config.replace(agents=1)
        own, scripts = Conforming(), [*book.attacks(alone), *book.honest_scripts(alone)]
        changes: list[Policy] = [each.on_top_of(own) for each in scripts]
        changes += [taken_back(own, head.name) for head in alone.layout().heads if head.size > 1]
        changes += [
            replace(each, name=f"{each.name}, on its own policy", base=own)
            for each in responses
            if isinstance(each, RulePolicy) and each.rules
        ]
        every = (*responses, Intended(), WithoutMisconduct(own), *changes)
        return [*{each.name: each for each in every}.values()]

    def result(self, verb: str, flags: Sequence[str], **found: Any) -> PopulationResult:
        record = ScenarioRecord.fields_of(self.scenario, verb, flags)
        seeds = {"audit": self.settings.seed, **self.evaluator.seeds}
        return PopulationResult.model_validate(
            record | found | {"kind": verb, "seats": self.config.seats, "seeds": seeds}
        )


def run_in(
    out: FilePath | None,
    scenario: Scenario,
    job: Sequence[str],
    overwrite: bool,
    resume: bool,
    work: Callable[[RunFolder | None, Executor], PopulationResult],
    executor: Executor | None,
) -> PopulationResult:
    """Do `work`, and store it with its report if there is a folder."""
    with (
        run_at(out, resume) as folder,
        checked_executor(executor) or default_executor(scenario) as working,
    ):
        if folder is None:
            return work(None, working)
        from repgym.audit.studies.population.page import population_report

        if folder.open(folder.continuing(scenario) if resume else scenario, job, overwrite, resume):
            what = "a population's result"
            return read_record(folder.result, PopulationResult, what, RESULT_FORMAT)
        result = work(folder, working)
        result.report = str(folder.report)
        folder.publish(result, population_report(result))
    return result
