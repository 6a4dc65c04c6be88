"""The compiled time step of the layered ocean.

Fields live on an Arakawa C grid with one ring of extra cells: u[j, i] is on the east face of cell
(j, i), v[j, i] on its north face, vorticity on its north-east corner. Each field is flattened, so
that a loop runs over the whole basin in vector registers: the neighbour to the north is `up` places
further on. What a loop writes on the walls is then put right.

Velocity and thickness are staggered in time. Advection, rotation and friction use fields
extrapolated from the last three steps (Adams-Bashforth). The sea surface is implicit, so that the
surface wave does not limit the step.
"""

from typing import NamedTuple

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.compiling import kernel

GRAVITY = 9.81
# Weights of the present and two past fields. The third row is the rule, with the coefficient that
# gives oscillations the widest stable range. The errors of the first two, which start it, cancel.
_WEIGHTS = np.array([[1.0, 0.0, 0.0], [2.0, -1.0, 0.0], [1.781, -1.062, 0.281]])
# Unsigned indices spare Numba the test for a negative one, which would stop vectorisation.
_ONE = np.uint64(1)


class Constants(NamedTuple):
    """What the step needs, in SI units."""

    substeps: int  # in a day
    seconds: float  # in a substep
    dx: float
    dy: float
    thickness: Array  # (layers,) at rest
    reduced_gravity: Array  # (layers - 1,) across each interface
    coriolis: Array  # a flat field, at the corners
    wind: Array  # a flat field: the eastward acceleration of the top layer
    viscosity: float  # biharmonic
    drag: float  # on the bottom layer
    cosines: Array  # (columns, columns), the orthonormal cosine transform
    inverse_cosines: Array
    coupling: float  # between neighbouring rows in the equation of the surface
    pivots: Array  # (rows, columns), reciprocal pivots of each mode's tridiagonal system


@kernel
def advance_days(states: Array, days: int, c: Constants) -> None:
    """Advance `states` (count, 3, layers, cells), whose fields have the extra ring, in place."""
    _, _, layers, cells = states.shape
    past = np.zeros((2, 3, layers, cells))
    faces = np.zeros((2, layers, cells))
    work = np.zeros((11, cells))
    for member in range(len(states)):
        now = states[member]
        past.fill(0.0)
        for step in range(days * c.substeps):
            # Each day starts afresh, so that a day depends on the state alone.
            weights = _WEIGHTS[min(step % c.substeps, 2)]
            _substep(now, past[step % 2], past[1 - step % 2], weights, faces, work, c)


@kernel
def _substep(
    now: Array, last: Array, older: Array, weights: Array, faces: Array, work: Array, c: Constants
) -> None:
    h, u, v = now[0], now[1], now[2]
    ahead, terms = work[0:3], work[3:7]
    pressure, surface, east, north = work[7], work[8], work[9], work[10]
    bottom = len(h) - 1
    up = np.uint64(len(c.cosines) + 2)
    # The bottom layer carries water in the rest of a fixed depth: the surface equation is linear.
    faces[0, bottom].fill(c.thickness.sum())
    faces[1, bottom].fill(c.thickness.sum())
    work[7:].fill(0.0)
    for k in range(bottom + 1):
        _add(surface, 1.0, h[k])
    for k in range(bottom + 1):
        for field in range(3):
            _extrapolate(now[field, k], last[field, k], older[field, k], weights, ahead[field])
        if k == 0:
            _add(u[0], c.seconds, c.wind)
        _diagnose(ahead[1], ahead[2], pressure, terms, up, c)
        _accelerate(u[k], v[k], ahead, terms, c.drag if k == bottom else 0.0, up, c)
        for side, velocity, transport in ((0, u[k], east), (1, v[k], north)):
            face = faces[side, k]
            if k < bottom:
                shift = up if side else _ONE
                _face(ahead[0], c.thickness[k], ahead[1 + side], shift, face)
                _add(faces[side, bottom], -1.0, face)
            for i in range(len(face)):
                transport[i] += face[i] * velocity[i]
        if k < bottom:
            _add(surface, -1.0, h[k])  # now the height of the interface below
            _add(pressure, c.reduced_gravity[k], surface)
    for k in range(bottom):
        _add(surface, 1.0, h[k])
    _solve_surface(surface, east, north, c)
    for k in range(bottom + 1):
        _feel_surface(u[k], v[k], surface, up, c)
        _move_water(h[k], u[k], v[k], faces[0, k], faces[1, k], up, c)


@kernel
def _add(total: Array, factor: float, field: Array) -> None:
    for i in range(len(field)):
        total[i] += factor * field[i]


@kernel
def _extrapolate(now: Array, last: Array, older: Array, weights: Array, ahead: Array) -> None:
    """Also overwrite `older` with `now`: it is the next step's `last`."""
    a, b, c = weights[0], weights[1], weights[2]
    for i in range(len(now)):
        ahead[i] = a * now[i] + b * last[i] + c * older[i]
        older[i] = now[i]


@kernel
def _face(h: Array, rest: float, flow: Array, shift: np.uint64, face: Array) -> None:
    """The mean thickness of two cells; less if the one upstream is running dry."""
    for i in range(np.uint64(len(h)) - shift):
        here, there = rest + h[i], rest + h[i + shift]
        upstream = here if flow[i] > 0 else there
        face[i] = max(min(0.5 * (here + there), 2 * upstream), 0.0)


@kernel
def _close(u: Array, v: Array, up: np.uint64, mirror: float) -> None:
    """No flow through the walls. Beyond them, `mirror` times the flow along them."""
    columns = np.int64(up)
    across, along = u.reshape(-1, columns), v.reshape(-1, columns)
    rows = len(across)
    for i in range(columns):
        across[0, i], across[rows - 1, i] = mirror * across[1, i], mirror * across[rows - 2, i]
        along[0, i] = along[rows - 2, i] = along[rows - 1, i] = 0.0
    for j in range(rows):
        along[j, 0], along[j, columns - 1] = mirror * along[j, 1], mirror * along[j, columns - 2]
        across[j, 0] = across[j, columns - 2] = across[j, columns - 1] = 0.0


@kernel
def _laplacian(a: Array, i: int, up: np.uint64, x: float, y: float) -> float:
    along, across = a[i - _ONE] + a[i + _ONE], a[i - up] + a[i + up]
    return float(x * x * along + y * y * across - 2 * (x * x + y * y) * a[i])


@kernel
def _diagnose(u: Array, v: Array, pressure: Array, out: Array, up: np.uint64, c: Constants) -> None:
    """Absolute vorticity, the Bernoulli function and the Laplacians of u and v."""
    vorticity, bernoulli, curved_u, curved_v = out[0], out[1], out[2], out[3]
    x, y, f, end = 1 / c.dx, 1 / c.dy, c.coriolis, np.uint64(len(u)) - up
    _close(u, v, up, -1.0)  # no slip
    for i in range(end):
        vorticity[i] = f[i] + x * (v[i + _ONE] - v[i]) - y * (u[i + up] - u[i])
    for i in range(up, end):
        squares = u[i] ** 2 + u[i - _ONE] ** 2 + v[i] ** 2 + v[i - up] ** 2
        bernoulli[i] = pressure[i] + 0.25 * squares
        curved_u[i] = _laplacian(u, i, up, x, y)
        curved_v[i] = _laplacian(v, i, up, x, y)
    _close(curved_u, curved_v, up, -1.0)


@kernel
def _accelerate(
    u: Array, v: Array, ahead: Array, terms: Array, drag: float, up: np.uint64, c: Constants
) -> None:
    """Every force but the wind and the slope of the surface."""
    vorticity, bernoulli, curved_u, curved_v = terms[0], terms[1], terms[2], terms[3]
    au, av, end = ahead[1], ahead[2], np.uint64(len(u)) - up
    x, y, dt, viscosity = 1 / c.dx, 1 / c.dy, c.seconds, c.viscosity
    for i in range(up, end):
        turning = vorticity[i] * (av[i] + av[i + _ONE])
        turning += vorticity[i - up] * (av[i - up] + av[i - up + _ONE])
        friction = viscosity * _laplacian(curved_u, i, up, x, y) + drag * au[i]
        u[i] += dt * (0.25 * turning - x * (bernoulli[i + _ONE] - bernoulli[i]) - friction)
    for i in range(up, end):
        turning = vorticity[i] * (au[i] + au[i + up])
        turning += vorticity[i - _ONE] * (au[i - _ONE] + au[i - _ONE + up])
        friction = viscosity * _laplacian(curved_v, i, up, x, y) + drag * av[i]
        v[i] -= dt * (0.25 * turning + y * (bernoulli[i + up] - bernoulli[i]) + friction)
    _close(u, v, up, 0.0)


@kernel
def _solve_surface(surface: Array, east: Array, north: Array, c: Constants) -> None:
    """Solve (1 − g·depth·dt²·∇²) η = surface − dt·div(transport): cosines in x, Thomas in y."""
    rows, columns = c.pivots.shape
    x, y, coupling, pivots = c.seconds / c.dx, c.seconds / c.dy, c.coupling, c.pivots
    height = surface.reshape(rows + 2, -1)
    zonal, meridional = east.reshape(height.shape), north.reshape(height.shape)
    source = np.empty((rows, columns))
    for j in range(rows):
        for i in range(columns):
            outflow = x * (zonal[j + 1, i + 1] - zonal[j + 1, i])
            outflow += y * (meridional[j + 1, i + 1] - meridional[j, i + 1])
            source[j, i] = height[j + 1, i + 1] - outflow
    modes = source @ c.cosines
    for j in range(rows - 1):
        for i in range(columns):
            modes[j + 1, i] += coupling * pivots[j, i] * modes[j, i]
    modes[-1] *= pivots[-1]
    for j in range(rows - 2, -1, -1):
        row, following, pivot = modes[j], modes[j + 1], pivots[j]
        for i in range(columns):
            row[i] = (row[i] + coupling * following[i]) * pivot[i]
    solution = modes @ c.inverse_cosines
    for j in range(rows):
        for i in range(columns):
            height[j + 1, i + 1] = solution[j, i]


@kernel
def _feel_surface(u: Array, v: Array, surface: Array, up: np.uint64, c: Constants) -> None:
    x, y = GRAVITY * c.seconds / c.dx, GRAVITY * c.seconds / c.dy
    for i in range(up, np.uint64(len(u)) - up):
        u[i] -= x * (surface[i + _ONE] - surface[i])
        v[i] -= y * (surface[i + up] - surface[i])
    _close(u, v, up, 0.0)


@kernel
def _move_water(
    h: Array, u: Array, v: Array, east: Array, north: Array, up: np.uint64, c: Constants
) -> None:
    x, y = c.seconds / c.dx, c.seconds / c.dy
    for i in range(up, np.uint64(len(h)) - up):
        zonal = east[i] * u[i] - east[i - _ONE] * u[i - _ONE]
        h[i] -= x * zonal + y * (north[i] * v[i] - north[i - up] * v[i - up])
