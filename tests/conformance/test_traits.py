"""What a filter declares is verified, and what it does not is inferred from behaviour alone."""

import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import filterbench
from filterbench import InputError, Unsuitable
from filterbench.conformance.examination import Examination

STYLES = runpy.run_path(str(Path(__file__).with_name("styles.py")))
Kalman, Ensemble, Resampled = (STYLES[name] for name in ("Kalman", "Ensemble", "Resampled"))


def declaring(base, **traits):
    return type(base.__name__, (base,), traits)


def status(factory, check, **parameters):
    return Examination(factory, parameters).finding(check).status


def test_the_printed_line_can_be_pasted_and_then_is_not_printed():
    first = filterbench.check(STYLES["Relaxed"])
    assert first.traits == 'family = "ensemble"; size_parameter = "size"; neutral = {"alpha": 0.0}'
    pasted = {}
    exec(first.traits, {}, pasted)
    second = filterbench.check(declaring(STYLES["Relaxed"], **pasted))
    assert (second.traits, second.nature, second.failed) == ("", first.nature, [])
    assert ("traits", "passed") in [finding[:2] for finding in second.all]


@pytest.mark.parametrize(
    ("base", "traits"),
    [
        (Ensemble, {"family": "kalman"}),
        (Kalman, {"family": "particle"}),
        (Resampled, {"family": "ensemble"}),
        (STYLES["Relaxed"], {"size_parameter": "alpha"}),
        (STYLES["Fading"], {"neutral": {"memory": 1.4}}),
    ],
)
def test_a_false_declaration_fails(base, traits):
    assert status(declaring(base, **traits), "traits") == "failed"


@pytest.mark.parametrize(
    ("traits", "message"),
    [
        ({"family": "gaussian"}, "family: is 'gaussian', but should be 'kalman'"),
        ({"neutral": {"n": 1}}, "neutral: 'n' is no parameter"),
    ],
)
def test_a_declaration_that_means_nothing_is_refused(traits, message):
    with pytest.raises(InputError, match=message):
        filterbench.check(declaring(Ensemble, **traits))


def test_inheriting_from_our_base_excuses_nothing():
    @dataclass(eq=False)
    class Doubled(filterbench.Filter):
        batched = False

        def __post_init__(self):
            Kalman.__init__(self, self.problem, self.rng)

        predict = Kalman.predict

        def update(self, observation):
            H, P = self.problem.H, self.covariance
            gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + 2 * self.problem.R)
            self.mean = self.mean + gain @ (observation - H @ self.mean)
            self.covariance = P - gain @ H @ P

    finding = Examination(Doubled, {}).finding("kalman-filter")
    assert (finding.status, "2 times R" in finding.message) == ("failed", True)


@pytest.mark.parametrize("name", ["inflation", "forgetting", "halfwidth", "excess"])
def test_a_parameters_name_draws_at_most_a_warning(name):
    namespace = {"Kalman": Kalman}
    source = f"""
class Widened(Kalman):
    def __init__(self, problem, rng, {name}=0.1):
        super().__init__(problem, rng)
        self.excess = {name}

    def predict(self):
        super().predict()
        self.covariance = (1 + self.excess) * self.covariance
"""
    exec(source, namespace)
    findings = filterbench.check(namespace["Widened"])
    assert (findings.ok, findings.traits) == (
        True,
        f'family = "kalman"; neutral = {{"{name}": 0.0}}',
    )


class Planar(Kalman):
    """It takes four variables and two observations."""

    swapped = False

    def update(self, observation):
        if (self.problem.size, len(observation)) != (4, 2):
            raise Unsuitable("it tracks a point in a plane")
        super().update(observation[::-1] if self.swapped else observation)


@pytest.mark.parametrize("traits", [{}, {"sizes": (4, 2)}])
def test_a_filter_of_fixed_sizes_is_checked_at_them(traits):
    findings = filterbench.check(declaring(Planar, **traits))
    assert (findings.ok, "sizes = (4, 2)" in findings.traits) == (True, True)
    assert "in part missing-values" in str(findings)
    assert filterbench.check(declaring(Planar, swapped=True, **traits)).failed


def test_a_crash_at_other_sizes_fails_and_says_what_to_declare():
    class Written(Kalman):
        def predict(self):
            super().predict()
            self.mean = np.eye(2) @ self.mean

    findings = filterbench.check(Written)
    assert not findings.ok
    assert "`sizes = (2, " in str(findings)


def test_a_check_that_is_partly_declined_is_not_passed():
    class Independent(Kalman):
        def update(self, observation):
            if np.count_nonzero(self.problem.R) > len(observation):
                raise Unsuitable("its errors must be independent")
            super().update(observation)

    finding = Examination(Independent, {}).finding("correlated-noise")
    assert finding[1:] == ("skipped", "passed in part, as it declines a correlated R")


def test_a_refusal_is_told_by_what_ran_and_not_by_how_the_line_reads():
    namespace = {"Kalman": Kalman}
    exec(
        "class Terse(Kalman):\n"
        "    def update(self, y):\n"
        "        if len(y) != 3: raise ValueError('three')\n"
        "        super().update(y)",
        namespace,
    )
    assert status(namespace["Terse"], "correlated-noise") == "warning"


def test_a_hidden_ensemble_of_no_clear_family_is_told_what_to_declare():
    class Hidden:
        def __init__(self, problem, rng, k=30):
            self.inner = Ensemble(problem, rng, k)
            self.predict, self.update = self.inner.predict, self.inner.update

        mean = property(lambda self: self.inner.mean)

    findings = filterbench.check(Hidden)
    assert (findings.ok, findings.traits) == (True, 'size_parameter = "k"')
    assert "does not settle `family`" in findings.remarks[0]


def test_the_filters_own_printing_is_left_out_and_usual_limits_take_one_line(capfd):
    class Chatty(STYLES["GaussHermite"]):
        def predict(self):
            print("predicting")
            super().predict()

    report = str(filterbench.check(Chatty))
    assert capfd.readouterr() == ("", "")
    assert [line[:4] for line in report.splitlines() if "P₀ = 0" in line] == ["note"]
    assert "did not test a model or a Jacobian of your own" in " ".join(report.split())
