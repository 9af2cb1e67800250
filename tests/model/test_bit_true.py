from collections import Counter

import numpy as np
import pytest
from fxpmath import Fxp
from rational import RationalCore

from helpers import arbitrary_design, online_words, paper_design, random_ints, random_samples
from oselm.model.bit_true import CHUNK, fast_model, golden_model
from oselm.model.engine import EngineArithmetic
from oselm.model.exact import Exact
from oselm.model.formats import Format
from oselm.model.golden import GoldenArithmetic


@pytest.mark.parametrize("make", [golden_model, fast_model])
def test_equals_rational_arithmetic_at_8_to_130_bits(draw, make):
    counted = Counter()
    for bits in range(8, 131):
        design = arbitrary_design(draw, tuple(draw.randint(1, 3) for _ in range(3)), bits)
        model, exact = make(design), RationalCore(design)
        for x, t in zip(*random_samples(draw, design, 3), strict=True):
            model.train(x[None], t[None])
            exact.train(x, t)
            assert model.state.P.tolist() == exact.raw("P", exact.P), bits
            assert model.state.beta.tolist() == exact.raw("beta", exact.beta), bits
            assert model.predict(x[None])[0].tolist() == exact.raw("y", exact.predict(x)), bits
        assert +model.counts == +exact.counts, bits
        counted += model.counts
    assert len(counted) > len(design.variables)


def test_the_engine_narrows_and_divides_like_the_golden_arithmetic(draw):
    def matrix(shape):
        bits = draw.choice((draw.randint(1, 200), 32 * draw.randint(1, 6) - draw.randint(0, 1)))
        raw = random_ints(draw, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1, shape)
        return Exact(raw, draw.choice((draw.randint(0, bits), draw.randint(0, 200))))

    for _ in range(2000):
        a, b = matrix((2, 2)), matrix((1, 1))
        fraction_bits = draw.randint(0, 140)
        width = draw.choice((draw.randint(1, 140), 64, 128, fraction_bits + 210))
        formats = {"v": Format(draw.random() < 0.8, width - fraction_bits, fraction_bits)}
        results = []
        for ar in (GoldenArithmetic(formats), EngineArithmetic(formats)):
            values = ar.keep("v", ar.lift(a)), ar.divide("v", ar.lift(a), ar.lift(b))
            results.append(([ar.lower(value).raw.tolist() for value in values], ar.counts))
        assert results[0] == results[1], (a, b, formats)


@pytest.mark.parametrize("kind", [GoldenArithmetic, EngineArithmetic])
def test_ties_round_upward_and_division_by_zero_saturates(kind):
    ar = kind({"v": Format(True, 3, 0)})
    halves = ar.lift(Exact.of([-3, -1, 0, 1, 3], 1))
    assert ar.lower(ar.keep("v", halves)).raw.tolist() == [[-1, 0, 0, 1, 2]]
    assert ar.lower(ar.divide("v", halves, ar.lift(Exact.of(-1, 0)))).raw.tolist() == [[2, 1, 0, 0, -1]]
    assert not ar.counts
    assert ar.lower(ar.divide("v", halves, ar.lift(Exact.of(0, 0)))).raw.tolist() == [[-4, -4, 3, 3, 3]]
    assert ar.counts == {"v.overflow": 3, "v.underflow": 2}


def test_golden_variables_are_fxp_in_the_designs_formats():
    built = paper_design("iris", method="aa")
    model, (x, t) = golden_model(built.design), online_words(built)
    model.train(x[:1], t[:1])
    model.predict(x[:1])
    for name in built.design.variables:
        word, fmt = model.arithmetic.variables[name], built.design.formats[name]
        assert isinstance(word, Fxp)
        assert (word.signed, word.n_word, word.n_frac) == (fmt.signed, fmt.width, fmt.fraction_bits)


def test_a_long_batch_equals_its_samples_one_by_one(draw):
    design = paper_design("iris", method="aa").design
    x, t = random_samples(draw, design, CHUNK + 3)
    whole, single = fast_model(design), fast_model(design)
    whole.train(x, t)
    for row in range(len(x)):
        single.train(x[row : row + 1], t[row : row + 1])
    assert np.array_equal(whole.state.beta, single.state.beta)
    assert np.array_equal(whole.predict(x), np.vstack([single.predict(row[None]) for row in x]))


def test_a_probe_is_counted_and_not_kept(draw):
    design = arbitrary_design(draw, (3, 4, 2), 12)
    probed, trained, sample = golden_model(design), golden_model(design), random_samples(draw, design, 1)
    probed.train(*sample, keep=False)
    trained.train(*sample)
    assert probed.counts == trained.counts
    assert probed.state.P.tolist() == design.initial_state().P.tolist()
