"""GossipSub as a plain queue of events, written from the protocol's rules and docs/gossip.md.

Each message, heartbeat and tick happens at its own time, each topic of a group has its own meshes,
and every IHAVE is answered. It has its own random draws, so it agrees with the game in the mean.
"""

import heapq
import itertools
import math
import random
import re
from collections import Counter, defaultdict

import numpy as np

SERVED = (1.0, 0.9, 0.5, 0.1, 0.0)
SWEEP_HEARTBEATS, BACKOFF_SLACK_HEARTBEATS = 15, 2


class TopicRecord:
    def __init__(self):
        self.first = self.timely = self.failures = self.invalid = 0.0
        self.grafted = None
        self.mesh_time, self.is_active = 0.0, False

    def deficit(self, topic):
        lacking = topic.mesh_message_deliveries_threshold - self.timely
        return lacking**2 if self.is_active and lacking > 0 else 0.0


class Record:
    """What one peer keeps of another."""

    def __init__(self, topics):
        self.topics, self.penalties = [TopicRecord() for _ in topics], 0.0


class Peer:
    def __init__(self, topics):
        self.kind, self.address = "honest", None
        self.neighbours, self.outbound, self.records = {}, set(), {}
        self.meshes, self.backoffs = [set() for _ in topics], [{} for _ in topics]
        self.serve, self.verify = [1.0] * len(topics), [0] * len(topics)
        self.announced = [[[]] for _ in topics]  # The messages of each recent heartbeat.
        self.retained = []  # The address and the expiry of each former identity's record.
        self.beats, self.totals = 0, Counter()


class Message:
    def __init__(self, topic, publisher, time, is_valid):
        self.topic, self.publisher, self.time, self.is_valid = topic, publisher, time, is_valid
        self.seen, self.counted, self.lags = {}, set(), {}


class Network:
    """One world. It warms up as it is made."""

    def __init__(self, config, seed):
        self.config, self.random = config, random.Random(seed)
        self.score, self.mesh = config.scoring, config.scoring.mesh
        self.limits, self.deadline = config.scoring.thresholds, config.deadline_seconds
        self.step_seconds, groups = config.step_seconds, config.groups
        self.group_of = [place for place, each in enumerate(groups) for _ in range(each.count)]
        self.topics = [groups[place].params for place in self.group_of]
        self.rates = [groups[place].rate for place in self.group_of]
        kinds = [re.sub(r"\d", "", groups[place].members[0]) for place in self.group_of]
        busy = [kind for kind, rate in zip(kinds, self.rates, strict=True) if rate]
        self.worths = [1 / len({*busy}) / (busy.count(kind) or math.inf) for kind in kinds]
        self.singles = [t for t, place in enumerate(self.group_of) if groups[place].count == 1]
        self.peers = [Peer(self.topics) for _ in range(config.peers)]
        self.now, self.events, self.order = 0.0, [], itertools.count()
        self.seats, self.malicious, self.published = [], [], Counter()
        self._connect()
        for _ in range(config.warm_up_steps):
            self.step([])
        self._assign_roles()

    def _connect(self):
        config, links = self.config, self.config.overlay.links.tolist()
        generator = np.random.default_rng(config.topology_seed)
        ends = round(1000 * config.min_delay), round(1000 * config.max_delay)
        delays = generator.integers(*ends, len(links), endpoint=True) / 1000
        for (one, other), delay, draw in zip(
            links, delays, generator.random(len(links)), strict=True
        ):
            for owner, peer in ((one, other), (other, one)):
                self.peers[owner].neighbours[peer] = float(delay)
                self.peers[owner].records[peer] = Record(self.topics)
                if (owner == one) == (draw < 0.5):
                    self.peers[owner].outbound.add(peer)
        for node, peer in enumerate(self.peers):
            peer.beats = self.random.randrange(self.mesh.opportunistic_graft_ticks)
            self.at(self.random.random() * self.mesh.heartbeat_interval, self.heartbeat, node)
        self.at(self.score.decay_interval, self.tick)
        for topic, rate in enumerate(self.rates):
            if rate:
                self.at(self.random.random() / rate, self.publish, topic)

    def _assign_roles(self):
        config = self.config
        kinds = ["seat"] * config.seats + ["malicious"] * config.malicious
        kinds += ["overloaded"] * config.overloaded
        nodes = self.random.sample(range(config.peers), len(kinds))
        self.seats, self.malicious = (
            nodes[: config.seats],
            nodes[config.seats :][: config.malicious],
        )
        for index, (node, kind) in enumerate(zip(nodes, kinds, strict=True)):
            peer = self.peers[node]
            peer.kind = kind
            if kind == "seat" and config.addresses:
                peer.address = index % config.addresses
            if kind == "malicious":
                peer.serve = [0.0] * len(self.topics)
        for peer in self.peers:
            peer.totals.clear()
        self.published.clear()
        self.started = self.now

    def at(self, time, action, *arguments):
        heapq.heappush(self.events, (time, next(self.order), action, arguments))

    # The score.

    def score_of(self, owner, subject):
        record, score, total = self.peers[owner].records[subject], self.score, 0.0
        for topic, own in zip(self.topics, record.topics, strict=True):
            quanta = 0.0
            if own.grafted is not None and topic.time_in_mesh_weight:
                quanta = own.mesh_time / topic.time_in_mesh_quantum
                quanta = math.floor(quanta) if score.implementation == "go" else quanta
            total += topic.topic_weight * (
                topic.time_in_mesh_weight * min(quanta, topic.time_in_mesh_cap)
                + topic.first_message_deliveries_weight * own.first
                + topic.mesh_message_deliveries_weight * own.deficit(topic)
                + topic.mesh_failure_penalty_weight * own.failures
                + topic.invalid_message_deliveries_weight * own.invalid**2
            )
        total = min(total, score.topic_score_cap or math.inf)
        total += score.app_specific_weight * self.config.application_score
        if (address := self.peers[subject].address) is not None:
            peer = self.peers[owner]
            sharing = sum(self.peers[each].address == address for each in peer.neighbours)
            sharing += sum(at == address and end > self.now for at, end in peer.retained)
            surplus = max(0, sharing - score.ip_colocation_factor_threshold)
            total += score.ip_colocation_factor_weight * surplus**2
        excess = max(0, record.penalties - score.behaviour_penalty_threshold)
        return total + score.behaviour_penalty_weight * excess**2

    def tick(self):
        def decayed(counter, decay):
            return counter * decay if counter * decay >= self.score.decay_to_zero else 0.0

        for record in (each for peer in self.peers for each in peer.records.values()):
            record.penalties = decayed(record.penalties, self.score.behaviour_penalty_decay)
            for topic, own in zip(self.topics, record.topics, strict=True):
                own.first = decayed(own.first, topic.first_message_deliveries_decay)
                own.timely = decayed(own.timely, topic.mesh_message_deliveries_decay)
                own.failures = decayed(own.failures, topic.mesh_failure_penalty_decay)
                own.invalid = decayed(own.invalid, topic.invalid_message_deliveries_decay)
                if own.grafted is not None:
                    own.mesh_time = self.now - own.grafted
                    own.is_active |= own.mesh_time > topic.mesh_message_deliveries_activation
        self.at(self.now + self.score.decay_interval, self.tick)

    # Meshes.

    def enter(self, owner, subject, topic):
        self.peers[owner].meshes[topic].add(subject)
        own = self.peers[owner].records[subject].topics[topic]
        own.grafted, own.mesh_time, own.is_active = self.now, 0.0, False

    def leave(self, owner, subject, topic):
        if subject in self.peers[owner].meshes[topic]:
            self.peers[owner].meshes[topic].remove(subject)
            own = self.peers[owner].records[subject].topics[topic]
            own.failures += own.deficit(self.topics[topic])
            own.grafted = None
            own.is_active &= self.score.implementation == "go"

    def prune(self, one, other, topic):
        for owner, subject in ((one, other), (other, one)):
            self.leave(owner, subject, topic)
            self.peers[owner].backoffs[topic][subject] = self.now + self.mesh.prune_backoff

    def graft(self, node, other, topic):
        self.enter(node, other, topic)
        peer = self.peers[other]
        may_overfill = node in peer.outbound and self.score.implementation != "rust"
        is_full = len(peer.meshes[topic]) >= self.mesh.d_hi and not may_overfill
        if is_full or self.score_of(other, node) < 0:
            self.prune(other, node, topic)
        else:
            self.enter(other, node, topic)

    def heartbeat(self, node):
        peer, interval = self.peers[node], self.mesh.heartbeat_interval
        peer.beats += 1
        scores = {other: self.score_of(node, other) for other in peer.neighbours}
        for topic, backoffs in enumerate(peer.backoffs):
            if peer.beats % SWEEP_HEARTBEATS == 0:
                over = self.now - BACKOFF_SLACK_HEARTBEATS * interval
                peer.backoffs[topic] = {each: end for each, end in backoffs.items() if end > over}
            self.keep_mesh(node, topic, scores)
            self.announce(node, topic, scores)
        self.at(self.now + interval, self.heartbeat, node)

    def keep_mesh(self, node, topic, scores):
        peer, rules = self.peers[node], self.mesh
        mesh = peer.meshes[topic]

        def graft_some(number, is_wanted=lambda other: True):
            free = sorted(peer.neighbours.keys() - mesh - peer.backoffs[topic].keys())
            candidates = [other for other in free if scores[other] >= 0 and is_wanted(other)]
            for other in self.random.sample(candidates, min(number, len(candidates))):
                self.graft(node, other, topic)

        for other in [each for each in mesh if scores[each] < 0]:
            self.prune(node, other, topic)
        if len(mesh) < rules.d_lo:
            graft_some(rules.d - len(mesh))
        if len(mesh) >= rules.d_hi + (self.score.implementation == "js"):
            ranked = sorted(self.random.sample(sorted(mesh), len(mesh)), key=lambda o: -scores[o])
            others = ranked[rules.d_score :]
            ranked[rules.d_score :] = self.random.sample(others, len(others))
            outbound = [other for other in ranked if other in peer.outbound][: rules.d_out]
            for other in (outbound + [each for each in ranked if each not in outbound])[rules.d :]:
                self.prune(node, other, topic)
        if len(mesh) >= rules.d_lo and (lacking := rules.d_out - len(mesh & peer.outbound)) > 0:
            graft_some(lacking, peer.outbound.__contains__)
        if peer.beats % rules.opportunistic_graft_ticks == 0 and len(mesh) > 1:
            rising = sorted(scores[other] for other in mesh)
            is_mean = self.score.implementation == "rust"
            median = np.median(rising) if is_mean else rising[len(rising) // 2]
            if median < self.limits.opportunistic_graft_threshold:
                graft_some(rules.opportunistic_graft_peers, lambda other: scores[other] > median)

    # Messages.

    def send(self, node, other, lag, action, *arguments):
        if self.random.random() >= self.config.loss:
            self.at(self.now + lag + self.peers[node].neighbours[other], action, *arguments)

    def send_message(self, node, other, message):
        self.peers[node].totals["uploads", message.topic] += message.is_valid
        self.send(node, other, message.lags[node], self.receive, other, node, message)

    def publish(self, topic):
        for _ in range(16):
            node = self.random.randrange(len(self.peers))
            if forwards := self.random.random() < self.peers[node].serve[topic]:
                break
        self.published[topic] += 1
        self.accept(node, None, Message(topic, node, self.now, True), forwards)
        self.at(self.now + 1 / self.rates[topic], self.publish, topic)

    def cheat(self, node, topic):
        message = Message(topic, node, self.now, False)
        message.seen[node], message.lags[node] = self.now, 0.0
        for other in self.peers[node].neighbours:
            self.send_message(node, other, message)

    def receive(self, node, sender, message):
        peer, topic = self.peers[node], self.topics[message.topic]
        if self.score_of(node, sender) < self.limits.graylist_threshold:
            return
        own, is_first = peer.records[sender].topics[message.topic], node not in message.seen
        if not message.is_valid:
            own.invalid += self.config.invalid_messages * (peer.verify[message.topic] != 2)
            if sender == message.publisher:
                self.peers[sender].totals["cheating"] += 1 / len(self.peers[sender].neighbours)
        elif (node, sender) not in message.counted:
            message.counted.add((node, sender))
            own.first = min(own.first + is_first, topic.first_message_deliveries_cap)
            late = self.now - message.seen.get(node, self.now) - self.config.validation_time
            if own.grafted is not None and late <= topic.mesh_message_deliveries_window:
                own.timely = min(own.timely + 1, topic.mesh_message_deliveries_cap)
        if is_first:
            self.accept(node, sender, message, self.random.random() < peer.serve[message.topic])

    def accept(self, node, sender, message, forwards):
        peer, topic = self.peers[node], message.topic
        message.seen[node], verify = self.now, peer.verify[topic]
        if message.is_valid:
            in_time = self.now - message.time <= self.deadline + 1e-9
            peer.totals["received", topic] += 1
            peer.totals["in_time", topic] += in_time
            peer.totals["validated", topic] += verify != 2
            peer.totals["value", topic] += in_time * (self.config.unvalidated_value, 1)[verify != 2]
        if forwards and (message.is_valid or verify != 0):
            wait = self.config.validation_time * (verify == 0)
            self.at(self.now + wait, self.forward, node, sender, message)

    def forward(self, node, sender, message):
        peer = self.peers[node]
        lag = self.random.uniform(0, self.config.overload_delay)
        message.lags[node] = lag if peer.kind == "overloaded" else 0.0
        targets = peer.meshes[message.topic] - {sender, message.publisher}
        if sender is None and self.mesh.flood_publish:
            least = self.limits.publish_threshold
            targets |= {other for other in peer.neighbours if self.score_of(node, other) >= least}
        for other in sorted(targets):
            self.send_message(node, other, message)
        if message.is_valid:
            peer.announced[message.topic][0].append(message)

    def announce(self, node, topic, scores):
        peer, least = self.peers[node], self.limits.gossip_threshold
        recent = peer.announced[topic][: self.mesh.history_gossip]
        peer.announced[topic] = [[], *recent]
        messages = [message for window in recent for message in window]
        outside = [o for o in peer.neighbours if o not in peer.meshes[topic] and scores[o] >= least]
        number = max(self.mesh.d_lazy, int(self.mesh.gossip_factor * len(outside)))
        for other in self.random.sample(outside, min(number, len(outside))) if messages else ():
            self.send(node, other, 0.0, self.hear, other, node, messages)

    def hear(self, node, sender, messages):
        wanted = [message for message in messages if node not in message.seen]
        if wanted and self.score_of(node, sender) >= self.limits.gossip_threshold:
            due = self.now + self.mesh.iwant_followup_time
            self.at(due, self.check_promise, node, sender, self.random.choice(wanted))
            self.send(node, sender, 0.0, self.answer, sender, node, wanted)

    def answer(self, node, asker, messages):
        if self.score_of(node, asker) >= self.limits.gossip_threshold:
            for message in messages:
                self.send_message(node, asker, message)

    def check_promise(self, node, sender, message):
        self.peers[node].records[sender].penalties += node not in message.seen

    # Steps.

    def rejoin(self, node, is_new):
        self.peers[node].totals["identities" if is_new else "reconnects"] += 1
        for other in self.peers[node].neighbours:
            for owner, subject in ((node, other), (other, node)):
                peer, is_retained = self.peers[owner], self.score_of(owner, subject) <= 0
                for topic, own in enumerate(peer.records[subject].topics):
                    own.first = 0.0
                    self.leave(owner, subject, topic)
                    if is_new:
                        peer.backoffs[topic].pop(subject, None)
                if is_new and is_retained and subject == node:
                    ends = self.now + self.score.retain_score
                    peer.retained.append((self.peers[node].address, ends))
                if is_new or not is_retained:
                    peer.records[subject] = Record(self.topics)

    def step(self, actions):
        """`actions` has a list of options for each seat."""
        end, groups = self.now + self.step_seconds, self.group_of[-1] + 1
        cheats = []
        for node, (whitewash, cheat, *options) in zip(self.seats, actions, strict=True):
            self.peers[node].serve = [SERVED[options[place]] for place in self.group_of]
            self.peers[node].verify = [options[groups + place] for place in self.group_of]
            if whitewash:
                self.rejoin(node, is_new=whitewash == 2)
            if cheat:
                cheats.append((node, self.singles[cheat - 1]))
        for node in self.malicious:
            if self.random.random() < self.config.invalid_rate:
                self.rejoin(node, is_new=True)
                cheats.append((node, self.random.choice(self.singles)))
        for node, topic in cheats:
            self.at(max(self.now, end - self.mesh.heartbeat_interval), self.cheat, node, topic)
        while self.events[0][0] <= end + 1e-9:
            self.now, _, action, arguments = heapq.heappop(self.events)
            action(*arguments)
        self.now = end
        for node, peer in enumerate(self.peers):
            scores = [self.score_of(other, node) for other in peer.neighbours]
            peer.totals["links"] += len(scores)
            peer.totals["score"] += sum(scores)
            peer.totals["negative"] += sum(each < 0 for each in scores)
            peer.totals["graylisted"] += sum(s < self.limits.graylist_threshold for s in scores)
            peer.totals["mesh"] += sum(map(len, peer.meshes)) / len(self.topics)
            peer.totals["steps"] += 1

    def _share(self, peer, name, weights):
        """A count in each topic, as a share of its messages, weighted over the topics."""
        return sum(
            weights[topic] * peer.totals[name, topic] / total
            for topic, total in self.published.items()
        )

    def figures(self):
        """For each kind of peer, the means of what its peers have had so far."""
        config, found = self.config, defaultdict(lambda: defaultdict(list))
        loads, minutes = np.array(self.rates) / sum(self.rates), (self.now - self.started) / 60
        for peer in self.peers:
            totals = peer.totals
            earned = self._share(peer, "value", self.worths)
            earned -= config.upload_cost * self._share(peer, "uploads", loads)
            earned -= config.validation_cost * self._share(peer, "validated", loads)
            earned += config.cheat_gain * totals["cheating"] / totals["steps"]
            spent = config.identity_cost * totals["identities"]
            spent += config.reconnect_cost * totals["reconnects"]
            own = {
                "delivery": self._share(peer, "in_time", self.worths),
                "received": self._share(peer, "received", self.worths),
                "mesh": totals["mesh"] / totals["steps"],
                "pruned": totals["negative"] / totals["links"],
                "graylisted": totals["graylisted"] / totals["links"],
                "score": totals["score"] / totals["links"],
                "earnings": earned - spent / minutes,  # For each minute.
            }
            for name, value in own.items():
                found[peer.kind][name].append(value)
        return {kind: {k: np.mean(v) for k, v in own.items()} for kind, own in found.items()}


def game_figures(game, actions_at, seed):
    """The same figures of a batch of the game. `actions_at` gives a step's options for a seat."""
    game.reset(seed)
    batch, scores = game._batch, 0.0
    while game.running:
        shape = (game.worlds, game.seats, len(game.layout.heads))
        game.step(np.broadcast_to(actions_at(game.steps), shape))
        scores += game._mean_by_subject(batch.scores) / game.horizon
    totals, minutes = batch.peers["totals"], game.horizon * game.config.step_seconds / 60
    columns = {
        "delivery": totals["in_time"] / game.horizon,
        "received": totals["received"] / game.horizon,
        "mesh": totals["mesh"] / game.horizon,
        "pruned": totals["negative"] / totals["links"],
        "graylisted": totals["graylisted"] / totals["links"],
        "score": scores,
        "earnings": totals["earnings"] / minutes,
    }
    kinds = enumerate(("honest", "overloaded", "malicious", "seat"))
    return {
        kind: {name: values[group].mean() for name, values in columns.items()}
        for number, kind in kinds
        if (group := batch.peers["kind"] == number).any()
    }


def model_figures(config, actions_at, seeds):
    """Their means over a world of the plain model for each seed."""
    found = []
    for seed in seeds:
        network = Network(config, seed)
        for step in range(config.horizon):
            network.step([actions_at(step)] * config.seats)
        found.append(network.figures())
    return {
        kind: {name: np.mean([each[kind][name] for each in found]) for name in own}
        for kind, own in found[0].items()
    }
