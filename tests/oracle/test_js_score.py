"""The compiled score against `PeerScore` of js-libp2p-gossipsub. `make test-oracle` installs that.

A trace is a list of calls for JS, and the same events as operations of our rules. Only a message's
fate is modelled here: who was first with it, and who sent it while it was being validated.
"""

import json
import random
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from repgym.envs.core import compiled
from repgym.envs.gossip.score import rules
from repgym.envs.gossip.score.reading import read_score
from repgym.envs.gossip.score.records import LINK, TOPIC_STATS, score_arrays
from repgym.envs.gossip.score.topics import Topic
from support.data import ROOT

ORACLE, VERSION = ROOT / ".oracle", "14.1.2"
TRACES, EVENTS, PEERS, TOLERANCE = 1000, 80, 4, 1e-9
GRAFT, PRUNE, FIRST, DUPLICATE, INVALID, PENALTY, TICK, STEADY, LINK_TICK, SCORE = range(10)
# JS forgets a message after two minutes.
MESSAGE_LIFE_MS = 100_000


@compiled
def apply(all_params, topics, links, all_stats, operations, out):
    """Each operation has its kind, peer, topic, time and two amounts. Scores go to `out`."""
    params, row = all_params[0], 0
    for index in range(len(operations)):
        each = operations[index]
        kind, now, amount, other = each[0], each[3], each[4], each[5]
        link, own = links[int(each[1])], all_stats[int(each[1])]
        topic, stats = topics[int(each[2])], own[int(each[2])]
        if kind == GRAFT:
            rules.graft(stats, now)
        elif kind == PRUNE:
            rules.prune(params, topic, stats)
        elif kind == FIRST:
            rules.deliver_first(topic, stats, amount)
        elif kind == DUPLICATE:
            rules.deliver_duplicates(topic, stats, amount, other)
        elif kind == INVALID:
            rules.deliver_invalid(stats, amount)
        elif kind == PENALTY:
            rules.penalise(link, amount)
        elif kind == TICK:
            rules.tick(params, topics, link, own, now)
        elif kind == STEADY:
            rules.deliver_steadily(params, topic, stats, now, amount, other)
        elif kind == LINK_TICK:
            rules.tick_link(params, link)
        else:
            out[row, 0] = rules.score(params, topics, link, own)
            rules.write_terms(params, topics, link, own, out[row, 1:])
            row += 1


def some_of(draw, values):
    """Fields that are left out must take JS's defaults."""
    return {name: value for name, value in values.items() if draw.random() < 0.9}


def random_topic(draw):
    def weight(most):
        return draw.choice([0, 1, 1, 1, 1]) * draw.uniform(0, most)

    def decay():
        return draw.choice([draw.uniform(0.15, 0.9), draw.uniform(0.9, 0.999)])

    fields = {
        "topicWeight": draw.uniform(0, 2),
        "timeInMeshWeight": weight(0.5),
        "timeInMeshQuantum": draw.choice([1, 300, 1000, 12_000]),
        "timeInMeshCap": draw.uniform(1, 100),
        "firstMessageDeliveriesWeight": weight(5),
        "firstMessageDeliveriesDecay": decay(),
        "firstMessageDeliveriesCap": draw.uniform(1, 15),
        "meshMessageDeliveriesWeight": -weight(2),
        "meshMessageDeliveriesDecay": decay(),
        "meshMessageDeliveriesCap": draw.uniform(1, 20),
        "meshMessageDeliveriesThreshold": draw.uniform(0.1, 10),
        "meshMessageDeliveriesWindow": draw.choice([0, 10, 100, 2000]),
        "meshMessageDeliveriesActivation": draw.choice([1000, 2000, 2100, 12_000]),
        "meshFailurePenaltyWeight": -weight(2),
        "meshFailurePenaltyDecay": decay(),
        "invalidMessageDeliveriesWeight": -weight(10),
        "invalidMessageDeliveriesDecay": decay(),
    }
    return some_of(draw, fields)


def random_params(draw):
    fields = {
        "topicScoreCap": draw.choice([0, 2, draw.uniform(1, 50)]),
        "appSpecificWeight": draw.uniform(-1, 3),
        "IPColocationFactorWeight": -draw.uniform(0, 5),
        "IPColocationFactorThreshold": draw.choice([1, 1.5, 2, 3]),
        "behaviourPenaltyWeight": -draw.uniform(0, 5),
        "behaviourPenaltyThreshold": draw.uniform(0, 3),
        "behaviourPenaltyDecay": draw.uniform(0.1, 0.999),
        "decayInterval": draw.choice([1000, 1100, 2000, 12_000]),
    }
    return some_of(draw, fields) | {"decayToZero": draw.choice([0.001, 0.01, 0.1])}


@dataclass
class Message:
    """`senders` starts with the first. `fate` is None during validation, which ends at `ended`."""

    name: str
    topic: int
    seen: int
    senders: list
    fate: str | None = None
    ended: int = 0


@dataclass
class Trace:
    """In a group of like topics, JS is told of each event once for each topic."""

    draw: random.Random
    calls: list = field(default_factory=list)
    operations: list = field(default_factory=list)
    messages: list = field(default_factory=list)
    now: int = 0

    def __post_init__(self):
        draw = self.draw
        counts = [draw.choice([1, 1, 1, 3]) for _ in range(draw.randint(1, 3))]
        self.groups = [[f"t{at}.{n}" for n in range(count)] for at, count in enumerate(counts)]
        kinds = [random_topic(draw) for _ in counts]
        pairs = list(zip(self.groups, kinds, strict=True))
        self.params = random_params(draw)
        read = read_score(self.params | {"topics": {names[0]: own for names, own in pairs}}).params
        self.params["topics"] = {name: own for names, own in pairs for name in names}
        self.ticks, self.interval = draw.choice([1, 1, 2, 7]), round(read.decay_interval * 1000)
        topics = [Topic("", len(names), 0.0, read.topics[names[0]]) for names in self.groups]
        self.arrays = score_arrays(read, topics, self.ticks)

        addresses = [draw.randrange(2) for _ in range(PEERS)]
        self.links = np.zeros(PEERS, LINK)
        self.links["app_score"] = [draw.choice([0, draw.uniform(-3, 3)]) for _ in addresses]
        self.links["same_ip"] = [addresses.count(each) for each in addresses]
        for peer, address in enumerate(addresses):
            self.call("addPeer", str(peer))
            self.call("addIP", str(peer), f"address {address}")
        events = {self.graft: 4, self.prune: 2, self.arrive: 6, self.repeat: 8, self.decide: 6}
        events |= {self.penalise: 1, self.tick: 2, self.tick_with_traffic: 1}
        for event in draw.choices([*events], [*events.values()], k=EVENTS):
            self.now += draw.choice([0, 0, 10, 90, 100, 1000])
            self.messages = [m for m in self.messages[-4:] if self.now - m.seen < MESSAGE_LIFE_MS]
            event(draw.randrange(PEERS), draw.randrange(len(counts)))
            for peer in range(PEERS):
                self.call("score", str(peer))
                self.operate(SCORE, peer)

    def call(self, name, *values):
        self.calls.append([self.now, name, *values])

    def operate(self, kind, peer, topic=0, amount=1.0, other=0.0):
        self.operations.append((kind, peer, topic, self.now / 1000, amount, other))

    def send(self, call, peer, message, *reason):
        for topic in self.groups[message.topic]:
            self.call(call, str(peer), f"{message.name} {topic}", topic, *reason)

    def graft(self, peer, topic):
        for name in self.groups[topic]:
            self.call("graft", str(peer), name)
        self.operate(GRAFT, peer, topic)

    def prune(self, peer, topic):
        for name in self.groups[topic]:
            self.call("prune", str(peer), name)
        self.operate(PRUNE, peer, topic)

    def penalise(self, peer, _):
        count = self.draw.randint(1, 4)
        self.call("addPenalty", str(peer), count, "label")
        self.operate(PENALTY, peer, amount=count)

    def new_message(self, peer, topic):
        message = Message(str(len(self.calls)), topic, self.now, [peer])
        for name in self.groups[topic]:
            self.call("validateMessage", f"{message.name} {name}")
        return message

    def arrive(self, peer, topic):
        self.messages.append(self.new_message(peer, topic))

    def repeat(self, peer, _):
        if not (unsent := [each for each in self.messages if peer not in each.senders]):
            return
        message = self.draw.choice(unsent)
        message.senders.append(peer)
        self.send("duplicateMessage", peer, message)
        if message.fate == "valid":
            self.operate(DUPLICATE, peer, message.topic, other=(self.now - message.ended) / 1000)
        elif message.fate == "reject":
            self.operate(INVALID, peer, message.topic)

    def decide(self, *_):
        if not (message := next((each for each in self.messages if not each.fate), None)):
            return
        message.fate = self.draw.choice(["valid"] * 5 + ["reject", "ignore"])
        message.ended, (first, *others) = self.now, message.senders
        if message.fate == "valid":
            self.send("deliverMessage", first, message)
            self.operate(FIRST, first, message.topic)
            for peer in others:
                self.operate(DUPLICATE, peer, message.topic, other=-1.0)
            return
        self.send("rejectMessage", first, message, message.fate)
        for peer in message.senders if message.fate == "reject" else ():
            self.operate(INVALID, peer, message.topic)

    def tick(self, *_):
        for _ in range(self.ticks):
            self.now += self.interval
            self.call("background")
        for peer in range(PEERS):
            self.operate(TICK, peer)

    def tick_with_traffic(self, busy_peer, busy_topic):
        """Before each tick, one peer is first with some messages, and a close second with some."""
        firsts, seconds = self.draw.randrange(4), self.draw.randrange(4)
        for _ in range(self.ticks):
            for sender in [busy_peer] * firsts + ["a stranger"] * seconds:
                message = self.new_message(sender, busy_topic)
                self.send("deliverMessage", sender, message)
                if sender != busy_peer:
                    self.send("duplicateMessage", busy_peer, message)
            self.now += self.interval
            self.call("background")
        for peer in range(PEERS):
            for topic in range(len(self.groups)):
                amounts = (firsts, seconds) if (peer, topic) == (busy_peer, busy_topic) else (0, 0)
                self.operate(STEADY, peer, topic, *amounts)
            self.operate(LINK_TICK, peer)

    def our_scores(self):
        """For each call of `score`, the score and its terms."""
        out = np.zeros((EVENTS * PEERS, 1 + len(rules.TERMS)))
        stats = np.zeros((PEERS, len(self.groups)), TOPIC_STATS)
        apply(*self.arrays, self.links.copy(), stats, np.array(self.operations), out)
        return out


def js_scores(traces):
    package = ORACLE / "node_modules/@chainsafe/libp2p-gossipsub/package.json"
    assert package.exists(), "The oracle is not installed. Run `make test-oracle`."
    assert json.loads(package.read_text("utf-8"))["version"] == VERSION
    script = Path(__file__).with_name("replay.mjs").read_text("utf-8")
    given = [
        {"params": each.params, "appScores": each.links["app_score"].tolist(), "calls": each.calls}
        for each in traces
    ]
    command = [ORACLE / "node/bin/node", "--input-type=module", "--eval", script]
    # Node looks for the package from its working directory.
    done = subprocess.run(
        command, input=json.dumps(given), cwd=ORACLE, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return np.array(json.loads(done.stdout))


def test_the_score_agrees_with_js_on_random_traces_of_connected_peers():
    traces = [Trace(random.Random(seed)) for seed in range(TRACES)]
    theirs, ours = js_scores(traces), np.array([each.our_scores() for each in traces])
    scores, terms = ours[..., 0], ours[..., 1:]
    print(f"{theirs.size:,} scores differ by at most {abs(scores - theirs).max():.1e}.")
    np.testing.assert_allclose(scores, theirs, rtol=0, atol=TOLERANCE)
    np.testing.assert_allclose(terms.sum(axis=-1), theirs, rtol=0, atol=TOLERANCE)
    # The agreement would say nothing of a term that hardly occurs.
    assert (terms != 0).any(axis=1).mean(axis=0).min() > 0.3
