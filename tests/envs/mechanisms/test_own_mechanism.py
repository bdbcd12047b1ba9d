"""Loading and checking a user's mechanism."""

import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from repgym.agents import Intended, play
from repgym.audit import audit, evaluate, simulate
from repgym.envs import InputError, make_game
from repgym.envs.mechanisms import check_mechanism, make_mechanism
from repgym.envs.mechanisms.names import split_names
from repgym.training.executors import Job, Local
from support.rules import block, write_rule

ANSWER = "return self.strikes[world, subject] < self.limit"
FORGET = "self.strikes[world, peer] = 0"
RESET = "self.strikes = np.zeros((worlds, peers))"
CUTOFF = "cutoff = 0.0"
SMALL = {"peers": 10, "rounds": 20, "honest_share": 0.3}


def counting(answer):
    return [(CUTOFF, f"def message_counts(self): return {answer}")]


def returns(mechanism, **parameters):
    game = make_game("trust", 4, agents=2, mechanism=mechanism, **SMALL, **parameters)
    return play(game, Intended(), 0).tolist()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            [(ANSWER, "return self.strikes[:, subject]")],
            r"shape \(0,\). It returned shape \(16, 0\)",
        ),
        ([(ANSWER, "return 0.5")], r"It returned shape \(\)"),
        ([(ANSWER, "pass")], "It returned NoneType, not numbers"),
        (
            [(ANSWER, "return np.where(subject == 5, np.nan, 1)")],
            "NaN for world 0, asker 0 and subject 5",
        ),
        ([(ANSWER, "return np.full(len(subject), np.inf)")], "gave infinity"),
        ([(ANSWER, "return self.strike")], r"trust\(\) raised AttributeError.*my_rule.py, line 26"),
        ([(ANSWER, "raise SystemExit(3)")], "raised SystemExit"),
        ([(ANSWER, "return self.strikes[0, subject]")], "state leaks between worlds"),
        ([(ANSWER, "return self.strikes.mean() - self.strikes[world, subject]")], "leaks between"),
        ([(FORGET, "self.strikes[:, peer] = 0")], "state leaks between worlds"),
        ([(FORGET, "pass")], r"an identity is not forgotten. After forget\(\), a peer had trust 0"),
        ([(ANSWER, "return np.random.rand(len(subject))")], "its results do not repeat"),
        (
            [(RESET, 'self.strikes = getattr(self, "strikes", np.zeros((worlds, peers)))')],
            r"state survives reset\(\)",
        ),
        ([("def forget", "def forgot")], r"no method forget\(self, world, peer\)"),
        ([("worlds, peers):", "peers):")], r"reset\(\) raised TypeError"),
        ([("cutoff = 0.0", 'cutoff = "low"')], 'its cutoff is "low"'),
        ([(ANSWER, "return np.ma.divide(np.ones(len(subject)), 0)")], "gave a masked value"),
        ([(ANSWER, "return type('T', (), {'__array__': lambda *a, **k: 1 / 0})()")], "ZeroDiv"),
        ([(CUTOFF, "cutoff = property(lambda self: 1 / 0)")], "its cutoff raised ZeroDivision"),
        ([(CUTOFF, "cutoff = property(lambda self: self.typo)")], "cutoff raised AttributeError"),
        ([(CUTOFF, "cutoff = np.nan")], "its cutoff is NaN"),
        ([(CUTOFF, "cutoff = 10**400")], "its cutoff raised OverflowError"),
        ([(CUTOFF, "exploration = np.ma.masked")], "must be a chance"),
        ([(CUTOFF, "pass_time = property(lambda self: 1 / 0)")], "its pass_time raised"),
        ([(CUTOFF, "def __getattr__(self, name): raise KeyError(name)")], "raised KeyError"),
        ([(RESET, f"{RESET}; self.cutoff = 0.5")], "cutoff or its exploration changes"),
        (counting("np.ones(3), np.ones(3)"), r"shape \(2, 16\). It returned shape \(2, 3\)"),
        (counting("1, 2"), r"It returned shape \(2,\)"),
        (counting("np.ones(3), np.ones(2)"), "It returned tuple, not numbers"),
        (counting("np.full((2, len(self.strikes)), np.nan)"), "a count that is NaN"),
        (counting("-np.ones((2, len(self.strikes)))"), "or negative"),
        (counting("np.ma.masked_all(len(self.strikes)), self.strikes[:, 0]"), "masked"),
        ([("limit=3", "limit")], "its constructor raised TypeError.*limit"),
        ([("import numpy as np", "import numpy as")], "SyntaxError.*line 1"),
        ([("import numpy as np", "import absent_package")], "No module named 'absent_package'"),
        ([("class MyRule", "class MyRules")], 'has no "MyRule". Did you mean "MyRules"'),
    ],
)
def test_a_fault_is_named(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        check_mechanism(write_rule(tmp_path, *changes))


def test_a_record_that_forget_only_hides_is_found():
    class Hiding:
        def reset(self, worlds, peers):
            self.total, self.known = np.zeros((2, worlds, peers))

        def record(self, world, rater, subject, value):
            np.add.at(self.total, (world, subject), value)
            self.known[world, subject] = 1

        def forget(self, world, peer):
            self.known[world, peer] = 0

        def trust(self, world, asker, subject):
            return (self.total * self.known)[world, subject]

    with pytest.raises(InputError, match=r"not forgotten\. After forget\(\) and one good rating"):
        check_mechanism(Hiding)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("eigentrst", {}, 'Did you mean "eigentrust"'),
        ("rule.py", {}, "names a file and no class"),
        ("absent.py:Rule", {}, "absent.py: cannot be read"),
        ("absent.module:Rule", {}, "No module named 'absent'"),
        ("os:", {}, "is not the name of a class"),
        ("os:getcwd", {}, "no method reset"),
        ("ebay", {"limit": 1}, 'no option "limit". It has none'),
        ("sun", {"cache_step": 1}, 'Did you mean "cache_steps"'),
    ],
)
def test_a_bad_name_or_option_is_refused(name, options, cause):
    with pytest.raises(InputError, match=cause):
        make_mechanism(name, options)


def test_a_file_a_module_a_class_and_an_instance_play_alike(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_rule(tmp_path, name="some_rule.py")
    namespace, options = {}, {"mechanism_options": {"limit": 1}}
    exec(block("my_rule.py"), namespace)
    expected = returns(namespace["MyRule"](1))
    assert expected != returns(namespace["MyRule"])
    for named in ("some_rule.py:MyRule", "some_rule:MyRule", namespace["MyRule"]):
        assert returns(named, **options) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    (tmp_path / "r.py").write_text(block("my_rule.py"), encoding=encoding, newline="\r\n")
    assert returns(f"{tmp_path}/r.py:MyRule") == returns(write_rule(tmp_path))


def test_an_edit_to_the_file_takes_effect_and_leaves_nothing_beside_it(tmp_path):
    assert returns(write_rule(tmp_path)) != returns(write_rule(tmp_path, ("limit=3", "limit=1")))
    assert [path.name for path in tmp_path.iterdir()] == ["my_rule.py"]


def test_a_mechanism_may_scribble_on_its_arguments(tmp_path):
    scribbling = (
        (FORGET, f"{FORGET}; peer[:] = world[:] = 0"),
        (ANSWER, f"r = {ANSWER[7:]}; subject[:] = 0; return r"),
    )
    assert returns(write_rule(tmp_path, *scribbling)) == returns(write_rule(tmp_path))


def test_a_pickled_game_carries_its_mechanism_to_a_process_without_the_file(tmp_path):
    game = make_game("trust", 4, agents=2, mechanism=write_rule(tmp_path), **SMALL)
    (tmp_path / "my_rule.py").unlink()
    program = (
        "import pickle, sys; from repgym.agents import Intended, play; "
        "print(play(pickle.load(sys.stdin.buffer), Intended(), 0).tolist())"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", program], input=pickle.dumps(game), cwd=tmp_path
    )
    assert output.decode().strip() == str(play(game, Intended(), 0).tolist())


def test_a_worker_process_loads_a_mechanism_by_its_name(tmp_path):
    setting = SMALL | {"mechanism": write_rule(tmp_path)}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = pool.submit(simulate, "trust", setting, episodes=4).result()
    assert remote == simulate("trust", setting, episodes=4)


def test_a_comma_in_a_path_does_not_split_a_list():
    assert split_names("ebay, a/b,c/r.py:R,beta,s.py:S") == [
        "ebay",
        "a/b,c/r.py:R",
        "beta",
        "s.py:S",
    ]


def test_a_fault_on_a_worker_still_names_its_file_and_line(tmp_path):
    made = make_mechanism(write_rule(tmp_path, (RESET, "1 / 0")))
    jobs = [Job(lambda folder, progress: made.reset(1, 2))] * 2
    errors = [str(done.error) for done in Local(2).run("Failing", jobs, 2)]
    assert ["my_rule.py, line 13" in each for each in errors] == [True, True]


class Complaints:
    """Refuses a peer at `limit` complaints. With `leaks`, those of all worlds are added up."""

    def __init__(self, limit=3, leaks=False, noise=0.0):
        self.limit, self.leaks, self.noise = limit, leaks, noise

    def reset(self, worlds, peers):
        self.count, self.rng = np.zeros((worlds, peers)), np.random.default_rng(0)

    def record(self, world, rater, subject, value):
        np.add.at(self.count, (world, subject), value < 0.5)

    def forget(self, world, peer):
        self.count[world, peer] = 0

    def trust(self, world, asker, subject):
        count = self.count.sum(axis=0)[subject] if self.leaks else self.count[world, subject]
        return (count < self.limit) + self.noise * self.rng.random(len(world))


@pytest.mark.parametrize("options", [{}, {"limit": 100}, {"noise": 0.1}])
def test_whatever_plays_many_worlds_refuses_a_leak_between_them(options):
    sound, leaky = ({"mechanism": Complaints(leaks=each, **options)} for each in (False, True))
    assert simulate("trust-small", sound | {"rounds": 2}, episodes=2).episodes == 2
    assert make_game("trust", 1, **leaky).worlds == 1
    for call in (
        lambda: audit("trust-small", leaky),
        lambda: simulate("trust-small", leaky),
        lambda: evaluate("trust-small", leaky, policy="intended"),
        lambda: make_game("trust", 2, **leaky),
    ):
        with pytest.raises(InputError, match="state leaks between worlds"):
            call()
