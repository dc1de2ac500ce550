"""Scripts: random ones against Python itself on every back end, and what is refused."""

import math
import random
import string
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import lsv
from lsv.calibration.results import inputs_and_model
from lsv.devices.backends import choose_backend
from lsv.market.times import DayCounter
from lsv.numerics import Numerics
from lsv.pricing.book import Book
from lsv.pricing.engine import Engine
from lsv.products.portfolio import resolve
from lsv.reporter import Reporter
from lsv.runs.price import resolve_on
from tests.pricing.cases import black_scholes, flat_pair, script, values

TIMES = [0.02, 0.05, 0.08, 0.1]
STATE, TERMS = {"a": 0.7, "count": 0, "seen": False}, [0.3, 1.0, 2.5, -1.0]


class Writer:
    """Random scripts, whose values stay of a size at which single precision can follow them."""

    def __init__(self, seed):
        self.random = random.Random(seed)

    def pick(self, forms, depth):
        form = self.random.choice(forms)
        parts = {"x": self.number, "c": self.condition}
        return "".join(parts[part](depth - 1) if part in parts else part for part in form.split("@"))

    def number(self, depth):
        leaves = ["spot()", "(5 * spot() - 4)", "a", "count", "seen", "k", "time", "2", "0.37", "True"]
        forms = ["(@x@ + @x@)", "(@x@ - @x@)", "@x@ * @x@", "@x@ / (2 + abs(@x@))", "(-@x@)", "(@x@) ** 2"]
        forms += ["min(@x@, @x@)", "max(@x@, @x@, @x@)", "exp(min(@x@, 2))", "(@x@ if @c@ else @x@)", "(@c@)"]
        forms += [
            "(log(a) if a > 0.1 else @x@)",
            "(sqrt(k) if k > 0 else 1)",
            "(count or @x@)",
            "spot() ** 1.5",
        ]
        return self.pick(leaves if depth <= 0 else forms + leaves[:3], depth)

    def condition(self, depth):
        leaves = ["spot() >= 1", "spot() < 0.97", "seen", "count == 1", "count != 2", "count", "k > 0.3"]
        leaves += ["0.95 < spot() <= 1.04", "count >= 1.5", "max(spot() - 1, 0) > 0"]
        forms = ["(@c@ and @c@)", "(@c@ or @c@)", "(not @c@)", "(@x@ > spot())", "(spot() <= @x@)"]
        return self.pick(leaves if depth <= 0 else forms + leaves, depth)

    def block(self, depth, indent=""):
        forms = [
            "a = min(max(@x@, -3), 3)",
            "a += 0.1 * spot()",
            "count += 1",
            "seen = not @c@",
            "seen = True",
        ]
        forms += ["pay(@x@)"] * 4 + ["if @c@: pay(@x@); stop()", "if @c@: stop()"]
        lines = []
        for _ in range(self.random.randint(1, 4)):
            if depth and self.random.random() < 0.4:
                for word in ("if @c@:", "elif @c@:", "else:")[: self.random.randint(1, 3)]:
                    lines += [indent + self.pick([word], 2), *self.block(depth - 1, indent + "  ")]
            else:
                lines.append(indent + self.pick(forms, 3))
        return lines


def by_python(texts, spots):
    """What the events pay on one path."""
    paid, names = [], {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, **STATE}
    names |= {"pay": paid.append, "stop": lambda: next(iter(()))}
    with suppress(StopIteration):
        for time, k, spot in zip(TIMES, TERMS, spots, strict=True):
            for text in texts:
                exec(text, names | {"time": time, "k": k, "spot": lambda spot=spot: spot}, names)
    return sum(paid)


def random_scripts(count, times=TIMES):
    texts = [["\n".join(writer.block(2)) for _ in range(2)] for writer in map(Writer, range(count))]
    events = ([{"times": times, "terms": {"k": TERMS}, "do": text} for text in own] for own in texts)
    return texts, [{"type": "script", "state": STATE, "events": own} for own in events]


def assert_random_scripts_agree(backend, count, paths):
    result, (texts, trades) = black_scholes(0.3, 0.1, spot=1.0), random_scripts(count)
    portfolio = resolve_on(result, [*(script("pay(spot())", [time]) for time in TIMES), *trades])
    engine = Engine(inputs_and_model(result)[1], backend, Numerics(), Reporter(None))
    book = Book(portfolio.trades, engine.lay_out(portfolio.trades), portfolio.spots)
    spots, found = np.split(engine.values(book, engine.samples(paths, 1, 0)).astype(float), [len(TIMES)])
    compiled = [[compile(text, "", "exec") for text in own] for own in texts]
    expected = np.array([[by_python(own, path) for path in spots.T.tolist()] for own in compiled])
    assert np.mean(expected.std(axis=1) > 0) > 0.7
    # Rounding may take a path to the other side of a condition.
    assert np.sum(~np.isclose(found, expected, rtol=1e-4, atol=1e-4)) <= 1


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_random_scripts_pay_what_python_makes_of_them(backend):
    assert_random_scripts_agree(choose_backend(backend)[0], 80, 37)


def test_so_they_do_in_the_past():
    texts, trades = random_scripts(80, [time - 1 for time in TIMES])
    for trade in trades:
        for event in trade["events"]:
            event["do"] = event["do"].replace("time", "(time + 1)")
    spots = [1.02, 0.96, 1.06, 0.99]
    history = [{"times": [time - 1 for time in TIMES], "values": spots}]
    found = resolve(trades, [1.0], DayCounter(), history=history).trades
    paid = [sum(each.amount for each in trade.settled) for trade in found]
    assert paid == pytest.approx([by_python(own, spots) for own in texts])


def test_mangled_scripts_compile_or_are_refused_by_line():
    chance, refused = random.Random(0), 0
    pieces = [
        *string.punctuation,
        "\n",
        "  ",
        "\0",
        "\ud800",
        "é",
        "1e999",
        "import os",
        "__class__",
        "'A'",
        "lambda",
    ]
    for text in (own[0] for own in random_scripts(300)[0]):
        place = chance.randrange(len(text))
        text = text[:place] + chance.choice(pieces) + text[place + chance.randint(0, 3) :]
        try:
            resolve([script(text, state=STATE, terms={"k": 1})], [1.0], DayCounter())
        except lsv.InputError as error:
            refused += 1
            assert error.field.startswith("trades[0].events[0].do") and str(error).encode()
    assert 200 < refused < 300


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("__import__('os').system('true')", "Attribute is not part"),
        ("open('file')", '"open" is not a function'),
        ("x = lambda: 1", "Lambda is not part"),
        ("while True: pay(1)", "no loops"),
        ("x = 'text'", "must be a number"),
        ("x = 10 ** 10 ** 1e999", "must be a number"),
        ("x = spot() ^ 2", r"write \*\*"),
        ("pay(strik)", "did you mean `strike`"),
        ("total += 1", "first value in `state`"),
        ("if spot() > 1: y = 1\npay(y)", '"y" may have no value'),
        ("strike = 2", "cannot change"),
        ("pay(spot)", r"write spot\(...\)"),
        ("pay(spot('A'))", "no basket"),
        ("x = pay(1)", "has no value"),
        ("max(spot(), 1)", "not used"),
        ("pay(1, 2)", "one amount"),
        ("pay(2(spot()))", r"a \* missing"),
        ("if spot() = 1: stop()", "=="),
        ("pay(" + "-" * 70 + "1)", "nests more than 60"),
    ],
)
def test_an_error_names_the_event_the_line_and_the_cause(line, words):
    trade = script("pay(1)", terms={"strike": 1}, id="mine")
    trade["events"].append({"times": [2], "do": ["pay(2)", line]})
    number = 2 + line.count("\n")
    with pytest.raises(lsv.InputError, match=f'line {number}, .*{words}.*"mine"') as caught:
        resolve([trade], [1.0], DayCounter())
    assert caught.value.field == "trades[0].events[1].do"


DAILY = {"from": "2026-01-02", "until": "2120-01-01", "every": "1D"}
LONG = "\n".join(["x = x * spot() + 1"] * 500)


@pytest.mark.parametrize(
    ("trades", "words"),
    [
        ([script("pay(1)\n" * 2000)], "limit is 10,000"),
        ([script("pay(" + "(" * 3000 + "1" + ")" * 3001)], "too many nested"),
        ([script("pay(1" + "+1" * 4900 + ")")], "nests more than"),
        ([script("\n".join(f"x{n} = 1" for n in range(201)))], "200 variables"),
        (
            [{"type": "script", "state": {"x": 1}, "events": [{"times": [1], "do": LONG}] * 6}],
            "limit of 50,000",
        ),
        ([{"type": "script", "events": [{"times": DAILY, "do": "exercise(1)"}]}], "limit is 2,000"),
        ([{"type": "script", "events": [{"times": DAILY, "do": "pay(1)"}] * 1000}], "2,000,000 dates"),
        (
            [{"type": "script", "state": {"x": 1}, "events": [{"times": DAILY, "do": LONG}] * 4}],
            "0 operations",
        ),
        ([script("pay(1)", state={"x": 1}, terms={"x": 1})], "already a name in `state`"),
        ([script("pay(1)", terms={"time": 1})], "already a name in the language"),
        ([script("pay(1)", barriers={"hit": {}})], "one barrier or both"),
        ([{"type": "script", "events": [{"do": "pay(1)"}]}], "or `during`"),
        (
            [{"type": "script", "events": [{"times": [1, 2], "terms": {"k": [1]}, "do": "pay(k)"}]}],
            "length 1",
        ),
    ],
)
def test_a_script_beyond_a_limit_or_ill_formed_is_refused(trades, words):
    with pytest.raises(lsv.InputError, match=words):
        resolve(trades, [1.0], DayCounter.of("2026-01-01", "ACT/365F"))


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize(
    "amount", ["max(log(spot() - 100), 0)", "1 if sqrt(spot() - 100) > 1 else 0", "1 / (time - 0.01)"]
)
def test_an_amount_that_is_no_number_is_an_error(backend, amount, monkeypatch):
    monkeypatch.setattr("lsv.pricing.engine.FEWEST_BATCHES", 3)
    with pytest.raises(lsv.InputError, match="not a number") as caught:
        values(
            black_scholes(0.2, 0.01),
            [script(do, [0.01]) for do in ("pay(1)", f"pay({amount})")],
            100,
            backend=backend,
        )
    assert caught.value.field == "trades[1]"


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize("amount", ["log(time - 1) if time > 1 else 3", "3 if time >= 1 else log(1 - time)"])
def test_a_ramp_at_a_tie_takes_the_side_that_is_a_number(backend, amount):
    result = black_scholes(0.2, 1.0)
    (trade,) = resolve_on(result, [script(f"pay({amount})")]).trades
    smoothed = [replace(trade, fitted={(0, ("ramp", "width", 0)): 0.1}, smoothing=1.0)]
    engine = Engine(inputs_and_model(result)[1], choose_backend(backend)[0], Numerics(), Reporter(None))
    book = Book(smoothed, engine.lay_out(smoothed), np.array([100.0]))
    assert engine.means(book, engine.samples(4, 1, 0)) == pytest.approx(3)


def test_in_a_basket_a_spot_needs_a_known_name():
    for text, words in (("pay(spot())", "name an underlying"), ("pay(spot('C'))", "choices are A, B, index")):
        with pytest.raises(lsv.InputError, match=words):
            flat_pair().price([script(text)])
