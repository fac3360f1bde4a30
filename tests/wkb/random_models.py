"""Seeded random networks, as arguments for the `network` fixture: species, reactions and routes."""

import os

import numpy as np
from scipy.integrate import quad


def seeds(share, whole):
    """The first `share` seeds of a sweep, or the `whole` of them if FADEOUT_FULL_TESTS is set."""
    return range(whole if os.environ.get("FADEOUT_FULL_TESTS") else share)


def stiff(seed):
    """A life cycle, an epidemic or a food web of up to five species, with rates over four decades."""
    random = np.random.default_rng(seed)
    family = (_life_cycle, _epidemic, _food_web)[seed % 3]
    reactions, routes = family(random, lambda: 10 ** random.uniform(-2, 2))
    names = sorted({word for text in reactions for word in text.split(":")[0].split() if word[0].isalpha()})
    return dict.fromkeys(names, "attractor"), reactions, routes


def spiral(seed):
    """An epidemic or a predator whose attractor is a focus, with a damping ratio of about 0.02 to 0.15."""
    random = np.random.default_rng(seed)
    r0, damping = random.uniform(2, 18), 10 ** random.uniform(-1.65, -0.8)
    turnover = 4 * damping**2 * (r0 - 1) / r0**2
    hosts = [f"0 -> S: {turnover}*N", f"S -> 0: {turnover}*S"]
    if seed % 3 == 0:
        reactions, route = [*hosts, f"S -> I: {r0}*S*I/N"], ["I"]
    elif seed % 3 == 1:
        latency = f"E -> I: {10 ** random.uniform(-0.3, 0.7)}*E"
        reactions, route = [*hosts, f"S -> E: {r0}*S*I/N", latency], ["E", "I"]
    else:
        birth = random.uniform(1.3, 3)
        crowding = min(2 * damping * np.sqrt(birth - 1), (birth - 1) / 2)
        reactions, route = [f"S -> 2 S: {birth}*S", f"S -> 0: S + {crowding}*S*S/N", "S -> I: S*I/N"], ["I"]
    return dict.fromkeys(["S", *route], "attractor"), [*reactions, "I -> 0: I"], {"over": route}


def solvable(seed):
    """Like `stiff`, but with a closed form for each route's action, which comes as a fourth value."""
    random = np.random.default_rng(seed)
    family = (_staged_lives, _reversible_web)[seed % 2]
    count, reactions, routes, actions = family(random, lambda: 10 ** random.uniform(-2, 2))
    return {f"X{i}": "attractor" for i in range(count)}, reactions, routes, actions


def small(seed):
    """One or two species on one time scale, that end at a fluctuational point, a saddle or a threshold."""
    random = np.random.default_rng(seed)
    a, b, c = random.uniform(0.5, 1.5, 3)
    growth, litter, kind = random.uniform(1.8, 3), int(random.integers(1, 4)), seed % 8
    # Any of these crowding terms has the same limit, but not the same terms of order one.
    crowding = random.choice(["A*A", "A*(A - 1)", "A*(A + 2)"])
    births = f"A -> {1 + litter} A: {a * growth / litter}*A"
    logistic = [births, f"A -> 0: {a}*A + {a * (growth - 1)}*{crowding}/N"]
    allee = [
        f"A -> 2 A: {a * (growth + 1)}*A^2/N",
        f"A -> 0: {a * 0.4}*A + {a * (growth + 0.6)}*A*{crowding}/N^2",
    ]
    one, two = {"A": "N"}, {"A": "attractor", "B": "attractor"}
    if kind == 0:
        return one, [births, f"A -> 0: {a}*A", f"2 A -> 0: {a * (growth - 1) / 2}*A*(A - 1)/N"], None
    if kind == 1:
        return one, allee, None
    if kind == 2:
        return one, logistic, {"low": "A <= 0.3*N", "high": "A >= 1.8*N"}
    if kind == 3:
        patch = [f"A -> B: {b}*A", f"B -> A: {c}*B", f"B -> 0: {c / 4}*B"]
        return two, logistic + patch, None
    if kind == 4:
        hosts = [f"0 -> B: {b}*N", f"B -> 0: {b}*B", f"B + A -> 2 A: {a * growth}*A*B/N", f"A -> 0: {a}*A"]
        return two, hosts, {"over": ["A"]}
    if kind == 5:
        food = [f"0 -> B: {b}*N", f"B -> 0: {b}*B", f"A + B -> 2 A: {c / 8}*A*B/N"]
        return (
            {"A": "attractor", "B": "attractor"},
            [allee[0], allee[1] + f" + {c / 8}*A", *food],
            {"gone": ["A"]},
        )
    if kind == 6:
        flow = [f"0 -> {litter} A: {a / litter}*N", f"A -> B: {a}*A", f"B -> 0: {a * b}*B*(1.5 + {c}*A/N)"]
        return two, flow, {"high": "A + 2*B >= 4*N"}
    rival = [f"B -> 2 B: {2 * b}*B", f"B -> 0: {b}*B*(1 + (B + {c / 4}*A)/N)", f"A -> 0: {a / 5}*A*B/N"]
    return two, logistic + rival, {"a": ["A"], "b": ["B"]}


def _stages(random, rate, count):
    """A chain with deaths and some steps back, and the mean time that one newborn spends in each stage."""
    flows, reactions = np.zeros((count, count)), []
    for i in range(count):
        ends = [i + 1] * (i + 1 < count)
        if i and random.random() < 0.3:
            ends.append(int(random.integers(i)))
        for j in ends:
            flows[i, j] -= (k := rate())
            flows[i, i] += k
            reactions.append(f"X{i} -> X{j}: {k}*X{i}")
        if i + 1 == count or random.random() < 0.5:
            flows[i, i] += (k := rate())
            reactions.append(f"X{i} -> 0: {k}*X{i}")
    fertile = np.flatnonzero((random.random(count) < 0.4) | (np.arange(count) == count - 1))
    return reactions, fertile, np.linalg.inv(flows)[0]


def _life_cycle(random, rate):
    count = int(random.integers(2, 6))
    reactions, fertile, times = _stages(random, rate, count)
    birth, crowded = random.uniform(1.3, 4) / times[fertile].sum(), int(times.argmax())
    reactions += [
        f"X{i} -> {'2 X0' if i == 0 else f'X{i} + X0'}: {birth}*X{i}/(1 + X{crowded}/N)" for i in fertile
    ]
    return reactions, None


def _staged_lives(random, rate):
    """Births depend only on the total x, at the rate b(x), and each newborn then lives through the stages.

    The stationary distribution of the total depends on the lifetime only through its mean T, as in a queue
    with infinitely many servers. So the action is that of one species, the integral of ln(T b(x) / x).
    """
    count, growth = int(random.integers(2, 5)), random.uniform(1.3, 4)
    reactions, _, times = _stages(random, rate, count)
    total = f"({' + '.join(f'X{i}' for i in range(count))})"
    reactions.append(f"0 -> X0: {growth / times.sum()}*{total}/(1 + {total}/N)")
    return count, reactions, None, {"all": quad(lambda x: np.log(growth / (1 + x)), 0, growth - 1)[0]}


def _reversible_web(random, rate):
    """Species on their own time scales, with ln(deaths / births) = C (x - x*) for a symmetric matrix C.

    Detailed balance gives the quasi-potential (x - x*) C (x - x*) / 2, whatever the time scales. Its least
    value on the plane x_i = 0 is x*_i^2 / (2 (C^-1)_ii). C is nearly diagonal, so the others survive there.
    """
    count = int(random.integers(2, 4))
    rest, upper = random.uniform(0.7, 1.3, count), np.triu(random.uniform(-0.15, 0.15, (count, count)), 1)
    coupling, reactions = np.eye(count) + upper + upper.T, []
    for i in range(count):
        exponent = " + ".join(f"({coupling[i, j]})*(X{j}/N - {rest[j]})" for j in range(count))
        k = rate()
        reactions += [f"X{i} -> 2 X{i}: {k}*X{i}", f"X{i} -> 0: {k}*X{i}*exp({exponent})"]
    routes = {f"X{i} gone": [f"X{i}"] for i in range(count)}
    actions = rest**2 / (2 * np.linalg.inv(coupling).diagonal())
    return count, reactions, routes, dict(zip(routes, actions, strict=True))


def _epidemic(random, rate):
    count, turnover = int(random.integers(1, 5)), rate()
    reactions, infectious, times = _stages(random, rate, count)
    contact = random.uniform(1.5, 10) / times[infectious].sum()
    reactions += [f"0 -> S: {turnover}*N", f"S -> 0: {turnover}*S"]
    reactions += [f"S -> X0: {contact}*S*X{i}/N" for i in infectious]
    return reactions, {"over": [f"X{i}" for i in range(count)]}


def _food_web(random, rate):
    """Logistic species, each on its own time scale, that help or hinder one another."""
    count, reactions = int(random.integers(2, 4)), []
    for i in range(count):
        k, birth = rate(), random.uniform(1.5, 3)
        reactions += [f"X{i} -> 2 X{i}: {k * birth}*X{i}", f"X{i} -> 0: {k}*X{i}*(1 + {birth - 1}*X{i}/N)"]
        for j in set(range(count)) - {i}:
            effect = random.uniform(-0.4, 0.2) * k * (birth - 1)
            reactions.append(f"X{i} -> {f'2 X{i}' if effect > 0 else 0}: {abs(effect)}*X{i}*X{j}/N")
    return reactions, {f"X{i} gone": [f"X{i}"] for i in range(count)}
