"""The usual values of each parameter that the league tunes. An empty rung leaves a feature off."""

from filterbench.tuning.ladders import Ladder, ladder

_DEFLATIONS = 0.7, 0.9, 0.95, 0.98
_INFLATIONS = 1.0, 1.01, 1.02, 1.035, 1.05, 1.07, 1.1, 1.15, 1.2, 1.3, 1.4, 1.6, 2.0, 3.0
INFLATION = ladder("inflation", *_DEFLATIONS, *_INFLATIONS)
HALFWIDTH = ladder("halfwidth", 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0, 25.0)
ROTATE = ladder("rotate", False, True)
HYBRID = ladder("hybrid", 0.05, 0.15, 0.3, 0.5, 0.75, 1.0)

Q_ADDED: Ladder = [
    {},
    *ladder("assumes.q_added", 1e-4, 5e-4, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.3, 1.0, 3.0),
]
Q_FACTOR = ladder(
    "assumes.q_factor", 0.25, 0.5, 1.0, 1.5, 2.5, 5.0, 15.0, 40.0, 100.0, 200.0, 400.0, 1e3, 3e3
)
R_FACTOR = ladder(
    "assumes.r_factor", 0.15, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0
)
GATE: Ladder = [{}, *ladder("gate", 6.0, 4.5, 3.5, 3.0, 2.5, 2.0)]

SCALE = ladder(
    "scale",
    1e-9,
    1e-7,
    1e-5,
    1e-3,
    0.002,
    0.005,
    0.01,
    0.02,
    0.035,
    0.05,
    0.1,
    0.2,
    0.35,
    0.5,
    1.0,
    2.0,
)
ALPHA = ladder("alpha", 0.1, 0.3, 0.6, 1.0, 1.5, 2.0)
RELINEARISATIONS = ladder("iterations", 1, 2, 5)
MODES = ladder(
    "factors", *([1.0, factor] for factor in (1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 3e3))
)
SWITCHING = ladder("switching", 0.01, 0.02, 0.05, 0.1, 0.2)

AMPLITUDE = ladder("amplitude", 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.5, 4.0, 7.0, 15.0, 50.0)
OFFLINE_SAMPLES: Ladder = [
    {"iterations": k, "averaged": m} for k, m in ((0, 1), (100, 50), (300, 250))
]
RATE = ladder("rate", 0.001, 0.005, 0.02, 0.1, 0.5, 2.0, 8.0)

BANDWIDTH = ladder(
    "bandwidth", 0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.3, 1.6, 2.0
)
THRESHOLD = ladder("threshold", 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
ADAPTIVE: Ladder = [{}, *ladder("adaptive", 0.9, 0.5, 0.0)]
RESAMPLING = ladder("resampling", "systematic", "transport")
