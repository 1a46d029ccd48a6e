"""Self-weight, heat, springs, load cases, preloads and moved supports, against closed forms."""

import numpy as np
import pytest

from bucklex import SolverError
from bucklex.commands.verify import verify_run
from bucklex.runtime.parallel import on_root
from cases import bar, column, discretized, order_of, run

pytestmark = pytest.mark.parallel

HEAVY = {"young": 1.0, "poisson": 0.3, "density": 2.0, "expansion": 1e-3}
BENDING = 1 / 12  # E I of the slender bar.
PUSH = {"where": {"x": 100}, "force": [-1.0, 0]}


def slender(**tables):
    return bar([100, 1], [100, 2], element="incompatible", material=HEAVY, **tables)


def test_a_column_buckles_under_its_own_weight(folder):
    """Greenhill: q L^3 / EI = 7.837."""
    result = run(slender(load=[{"gravity": [-3.0, 0]}]), folder)
    assert result.load_factors[0] * 2 * 3 * 100**3 / BENDING == pytest.approx(7.837, rel=0.01)


@pytest.mark.parametrize(("plane", "relief"), [("stress", 1), ("strain", 1.3)])
def test_a_heated_bar_clamped_at_both_ends_buckles(folder, plane, relief):
    """Euler: alpha dT = 4 pi^2 I / (A L^2). Plane strain expands by 1 + nu times as much."""
    ends = [{"where": [{"x": 0}, {"x": 100}], "fix": "x"}]
    ends += [{"where": [{"x": 0, "y": 0.5}, {"x": 100, "y": 0.5}]}]
    tables = slender(support=ends, load=[{"temperature": 2.0}])
    result = run(tables | {"material": HEAVY | {"plane": plane}}, folder)
    assert result.load_factors[0] * 2e-3 * relief == pytest.approx(
        4 * np.pi**2 * BENDING / 100**2, rel=0.01
    )
    # Held along x, and in plane strain along z too.
    expected = 2e-3 if plane == "stress" else 2e-3 / 0.7
    assert result.summary["max_stress"] == pytest.approx(expected, rel=1e-6)


def test_a_beam_on_a_winkler_foundation_buckles_in_several_waves(folder):
    """Timoshenko: the least, over n half waves, of EI (n pi / L)^2 + k (L / n pi)^2."""
    pins = [{"where": {"x": 0, "y": 0.5}}, {"where": {"x": 100, "y": 0.5}, "fix": "y"}]
    loads = [PUSH, {"where": {"x": 0}, "force": [1.0, 0]}]
    spring = {"where": {"y": 0}, "foundation": [0, 7e-6]}
    result = run(slender(support=pins, load=loads, spring=spring), folder)
    waves = np.arange(1, 9) * np.pi / 100
    assert result.load_factors[0] == pytest.approx(
        min(BENDING * waves**2 + 7e-6 / waves**2), rel=0.01
    )


@pytest.mark.parametrize("where", [{"x": 0}, [{"x": 0, "y": 0}, {"x": 0, "y": 1}]])
def test_springs_alone_hold_a_structure(folder, where):
    """Equilibrium: their mean stretch is the force over the stiffness."""
    spring, probe = {"where": where, "stiffness": [0.25, 1]}, {"name": "end", "where": where}
    tables = bar([4, 1], [4, 1], support=[], spring=spring, probe=probe)
    assert run(tables, folder).summary["probes"]["end"] == pytest.approx([-4, 0], abs=1e-9)


def test_load_cases_equal_separate_runs(folder):
    loads = {"push": PUSH, "side": {"where": {"x": 100}, "force": [-0.4, 1e-3]}}
    alone = {name: run(slender(load=[load]), folder / name) for name, load in loads.items()}
    both = run(slender(load=[load | {"case": n} for n, load in loads.items()]), folder / "both")
    for name, result in alone.items():
        own = both.summary["cases"][name]
        assert own["compliance"] == pytest.approx(result.compliance, rel=1e-7)
        assert own["load_factors"] == pytest.approx(result.load_factors, rel=1e-6)
    assert both.compliance == pytest.approx(sum(r.compliance for r in alone.values()), rel=1e-7)
    lowest = sorted(factor for result in alone.values() for factor in result.load_factors)[:2]
    assert both.certified and both.load_factors == pytest.approx(lowest, rel=1e-6)


def test_a_preload_is_not_scaled(folder):
    """Linearity: it takes its own share of the critical load."""
    critical = run(slender(), folder / "plain").load_factors[0]

    def preloaded(share):
        return slender(load=[PUSH, PUSH | {"force": [-share * critical, 0], "preload": True}])

    assert run(preloaded(0.6), folder / "a").load_factors[0] == pytest.approx(
        0.4 * critical, rel=1e-5
    )
    with pytest.raises(SolverError, match="preload alone buckles"):
        run(preloaded(1.2), folder / "b")


def test_verify_reports_a_preload_that_only_the_grey_design_carries(folder):
    """Half of the section is cut away, and with it seven eighths of Euler's load."""
    on_root(lambda: np.save(folder / "grey.npy", np.tile([1, 0.9], (100, 1))))
    preload = PUSH | {"force": [-0.5 * np.pi**2 / 4e4 * BENDING, 0], "preload": True}
    run(slender(load=[PUSH, preload], design={"initial": folder / "grey.npy"}), folder / "run")
    report = verify_run(folder / "run", threshold=0.95, thicken=False)
    assert "preload alone buckles" in report.collapse and not report.feasible
    assert "preload alone buckles" in report.warnings[0]


@pytest.mark.parametrize("element", ["linear", "incompatible"])
def test_a_moved_support_equals_the_force_that_moves_it_as_far(folder, element):
    """Hooke: the force is E A d / L. Then the compliance and the factors are the same too."""
    rollers = [{"where": {"x": 0}, "fix": "x"}, {"where": {"x": 0, "y": 0}}]
    end = {"where": {"x": 8}, "fix": "x"}
    moved = [*rollers, end | {"displacement": [-0.02, 0]}]
    shortened = run(bar([8, 1], [16, 2], element=element, support=moved, load=[]), folder / "moved")
    assert shortened.compliance == pytest.approx(0.02**2 / 8, rel=1e-9)
    assert shortened.summary["max_stress"] == pytest.approx(0.02 / 8, rel=1e-9)
    heated = bar([8, 1], [16, 2], element=element, material=HEAVY, support=[*rollers, end])
    same_stress = run(heated | {"load": [{"temperature": 2.5}]}, folder / "heated")
    assert shortened.load_factors == pytest.approx(same_stress.load_factors, rel=1e-7)


TIP = column()["load"][0]
WEIGHT, HEAT = {"gravity": [-1e-3, 2e-4]}, {"temperature": 1.0, "where": {"y": [0, 0.5]}}
MOVED = [{"where": {"x": 0}}, {"where": {"x": 2}, "displacement": [-1e-2, 1e-3]}]
LOADINGS = {
    "weight": {"load": [WEIGHT]},
    "heat": {"load": [HEAT], "support": [{"where": [{"x": 0}, {"x": 2}]}]},
    "springs": {"spring": [{"where": {"y": 0}, "foundation": [0.01, 0.05]}]},
    "moved": {"support": MOVED, "load": [{"where": {"y": 1}, "pressure": 1e-3}]},
    "cases": {"load": [TIP | {"case": "a"}, WEIGHT | {"case": "b"}]},
    "preload": {"load": [TIP, WEIGHT | {"preload": True}, HEAT | {"preload": True}]},
}


@pytest.mark.parametrize(
    ("loading", "element"), [*((name, "linear") for name in LOADINGS), ("moved", "incompatible")]
)
def test_taylor(loading, element):
    stage = {"objective": "volume", "max_stress": 1, "filter_radius": 0.3, "ks": 5}
    tables = column((10, 5), material=HEAVY, optimize=stage) | LOADINGS[loading]
    tables["mesh"]["element"] = element
    with discretized(tables) as discretization:
        for name in ("compliance", "stress", "buckling"):
            order = order_of(name, discretization)
            assert order == pytest.approx(2, abs=0.1), name


@pytest.mark.parametrize("solver", ["auto", "block"])
def test_free_expansion_has_no_load_factor(folder, solver):
    rollers = [{"where": {"x": 0}, "fix": "x"}, {"where": {"x": 0, "y": 0}}]
    tables = bar([4, 1], [8, 2], material=HEAVY, support=rollers, load={"temperature": 3})
    tables["buckling"]["solver"] = solver
    result = run(tables | {"probe": {"name": "end", "where": {"x": 4, "y": 1}}}, folder)
    assert result.load_factors == []
    assert result.summary["probes"]["end"] == pytest.approx([12e-3, 3e-3])
