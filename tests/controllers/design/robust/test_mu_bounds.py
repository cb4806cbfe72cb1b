import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import linprog, minimize_scalar
from slycot import ab13md

from reactorloop.controllers.design.robust.lower_bound import lower_bound
from reactorloop.controllers.design.robust.structure import Block, placed
from reactorloop.controllers.design.robust.upper_bound import upper_bound

MIXED = [Block.real(2), Block.real(), Block.complex(2), Block.full(1, 2), Block.full(3, 2)]


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def shape_for(blocks):
    return sum(block.columns for block in blocks), sum(block.rows for block in blocks)


def assert_both_bounds(M, blocks, mu):
    assert mu * (1 - 1e-7) <= upper_bound(M, blocks).value <= mu * (1 + 1e-4)
    assert mu * (1 - 2e-3) <= lower_bound(M, blocks).value <= mu * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_slycot(seed):
    rng = np.random.default_rng(seed)
    choices = [Block.real(), Block.full(1), Block.full(2)]
    blocks = [choices[i] for i in rng.integers(3, size=rng.integers(1, 6))] + [Block.full(1)]
    M = gaussian(rng, *shape_for(blocks))
    sizes = np.array([block.rows for block in blocks])
    kinds = np.array([1 if block.kind == "real" else 2 for block in blocks])
    assert upper_bound(M, blocks).value == pytest.approx(ab13md(M, sizes, kinds)[0], rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_rank_one_with_real_blocks(seed):
    # det(I − a·bᵀ·Δ) = 1 − Σ δ·(bᵀa of the block), which makes μ a linear programme.
    rng = np.random.default_rng(seed)
    blocks = [Block.real(3), Block.real(), Block.real(2), Block.real()]
    a, b = gaussian(rng, 2, 7)
    shares = np.array([b[columns] @ a[rows] for _, rows, columns in placed(blocks)])
    mu = -linprog(-shares.real, A_eq=[shares.imag], b_eq=[0], bounds=(-1, 1)).fun
    assert_both_bounds(np.outer(a, b), blocks, mu)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("blocks", [MIXED, MIXED[2:]], ids=["mixed", "complex"])
def test_rank_one_with_complex_blocks(blocks, seed):
    # Chen, Fan and Nett's formula. Without real blocks its minimum is the radius, at x = 0.
    rng = np.random.default_rng(seed)
    a, b = (gaussian(rng, size) for size in shape_for(blocks))
    real, radius = [], 0.0
    for block, rows, columns in placed(blocks):
        if block.kind == "real":
            real.append(b[columns] @ a[rows])
        elif block.kind == "complex":
            radius += abs(b[columns] @ a[rows])
        else:
            radius += np.linalg.norm(b[columns]) * np.linalg.norm(a[rows])
    mu = minimize_scalar(
        lambda x: sum(abs(s.real + x * s.imag) for s in real) + radius * np.hypot(1, x), tol=1e-12
    ).fun
    assert_both_bounds(np.outer(a, b), blocks, mu)


def test_one_block_gives_the_norm_or_an_eigenvalue():
    rng = np.random.default_rng(0)
    wide, basis = gaussian(rng, 2, 3), gaussian(rng, 3, 3)
    M = basis @ np.diag([-2, 0.5, 3 + 1j]) @ np.linalg.inv(basis)
    assert_both_bounds(wide, [Block.full(3, 2)], np.linalg.norm(wide, 2))
    assert_both_bounds(M, [Block.complex(3)], abs(3 + 1j))
    assert_both_bounds(M, [Block.real(3)], 2)


def test_a_plateau_does_not_end_a_rough_search():
    # Near a resonance the first steps gain under 1 %, and the best scales lie far off.
    M = np.outer([0.3, 1e-3], [1, 1]) / (0.5914 + 0.0031j)
    blocks = [Block.real(), Block.full(1)]
    assert upper_bound(M, blocks, tolerance=0.01).value < 1.01 * lower_bound(M, blocks).value


@pytest.mark.parametrize("factor", [1e-30, 1e30])
def test_units_do_not_matter(factor):
    blocks = [Block.real(2), Block.real(), Block.full(1)]
    M = gaussian(np.random.default_rng(1), 4, 4)
    units = np.array([1e-5, 1, 1e6, 1e2])
    scaled = upper_bound(factor * M * units[:, None] / units, blocks).value
    assert scaled / factor == pytest.approx(upper_bound(M, blocks).value, rel=1e-4)


def test_a_stack_is_bounded_between_its_members():
    above, below = [[2 + 1j]], [[2 - 1j]]
    assert upper_bound(above, [Block.real()]).value == 0
    assert lower_bound(above, [Block.real()]).value == 0
    assert upper_bound([above, below], [Block.real()]).value >= 2


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    blocks=st.lists(st.sampled_from(MIXED), min_size=1, max_size=4),
    form=st.sampled_from(["dense", "real", "triangular", "nilpotent", "sparse", "graded"]),
    seed=st.integers(0, 2**32 - 1),
)
def test_the_lower_bound_never_exceeds_the_upper_and_both_carry_proof(blocks, form, seed):
    rng = np.random.default_rng(seed)
    M = gaussian(rng, *shape_for(blocks))
    M = {
        "dense": M,
        "real": M.real,
        "triangular": np.triu(M),
        "nilpotent": np.triu(M, 1),
        "sparse": M * (rng.random(M.shape) < 0.3),
        "graded": M * 10 ** rng.uniform(-3, 3, M.shape),
    }[form]
    upper, lower = upper_bound(M, blocks), lower_bound(M, blocks)
    assert lower.value <= upper.value * (1 + 1e-8)

    D_out, D_in, G = upper.scales.D_out, upper.scales.D_in, upper.scales.G
    terms = [upper.value**2 * D_in, -M.conj().T @ D_out @ M, -1j * G @ M, 1j * (G @ M).conj().T]
    assert np.linalg.eigvalsh(sum(terms)).min() >= -1e-12 * np.abs(terms).max()
    assert (np.linalg.cholesky(D_in).diagonal().real > 0).all()

    parts = [lower.perturbation[columns, rows] for _, rows, columns in placed(blocks)]
    for block, part in zip(blocks, parts, strict=True):
        if block.kind != "full":
            scalar = part[0, 0].real if block.kind == "real" else part[0, 0]
            assert np.array_equal(part, scalar * np.eye(block.rows))
    delta = block_diag(*parts)
    assert np.allclose(D_in @ delta, delta @ D_out)
    assert np.allclose(delta.conj().T @ G, G.conj().T @ delta)
    if lower.value:
        assert np.linalg.norm(delta, 2) * lower.value == pytest.approx(1)
        assert np.abs(np.linalg.eigvals(M @ delta) - 1).min() < 1e-6


@pytest.mark.parametrize("bound", [upper_bound, lower_bound])
class TestInput:
    def test_zero_matrix(self, bound):
        assert bound(np.zeros(shape_for(MIXED)), MIXED).value == 0

    @pytest.mark.parametrize("bad", [np.nan, np.inf])
    def test_not_finite(self, bound, bad):
        with pytest.raises(ValueError, match="NaN or infinity"):
            bound([[1, bad], [0, 1]], [Block.real(2)])

    @pytest.mark.parametrize(
        ("shape", "blocks"), [((3, 2), [Block.full(3, 2)]), ((2,), [Block.real(2)]), ((0, 0), [])]
    )
    def test_wrong_shape(self, bound, shape, blocks):
        with pytest.raises(ValueError, match="M has shape"):
            bound(np.ones(shape), blocks)
