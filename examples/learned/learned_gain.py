"""Train a Kalman gain on exported data, and score it beside the experiment's filters.

As in KalmanNet, the forecast comes from the known model, and a recurrent network gives the gain.
The loss is differentiated through the model, so the network learns which errors will grow.

    python learned_gain.py [FOLDER]
"""

import sys
import time
from pathlib import Path

import numpy as np
import torch
from torch import nn

import filterbench
from filterbench.autodiff.torch import differentiable

EXPERIMENT = Path(__file__).with_name("lorenz63.toml")
RUNS, CYCLES = 1024, 100  # of the training set
UPDATES, BATCH, WINDOW = 1500, 128, 10  # each update goes back through WINDOW cycles


class LearnedGain(nn.Module):
    def __init__(self, problem, typical_states, width=64):
        super().__init__()
        n, p = problem.size, len(problem.R)
        self.model, self.gain_shape = differentiable(problem), (n, p)
        self.centre, self.scale = typical_states.mean(0), typical_states.std(0)
        self.encode = nn.Sequential(nn.Linear(2 * n + p, width), nn.SiLU())
        self.recur = nn.GRUCell(width, width)
        self.decode = nn.Sequential(nn.Linear(width, width), nn.SiLU(), nn.Linear(width, n * p))
        # Start from a constant gain that follows the truth, or early gradients are chaotic.
        with torch.no_grad():
            self.decode[-1].weight.zero_()
            self.decode[-1].bias.copy_(0.7 * torch.tensor(np.linalg.pinv(problem.H)).flatten())

    def forward(self, observations, mean, memory=None):
        """Filter observations (runs, cycles, p). Returns the means, and the network's memory."""
        means = []
        for observation in observations.unbind(1):
            forecast = self.model.step(mean)
            innovation = observation - self.model.observe(forecast)
            states = [(state - self.centre) / self.scale for state in (mean, forecast)]
            memory = self.recur(self.encode(torch.cat([*states, innovation / 2], -1)), memory)
            gain = self.decode(memory).unflatten(-1, self.gain_shape)
            mean = forecast + (gain @ innovation[..., None])[..., 0]
            means.append(mean)
        return torch.stack(means, 1), memory


def load(path):
    with np.load(path) as file:
        names = {"observations", "initial_mean", "truth"} & set(file)
        return {name: torch.tensor(file[name], dtype=torch.float32) for name in names}


def rmse(means, truth):
    return (means - truth).square().mean(-1).sqrt().mean()


def train(network, data):
    """Truncated backpropagation through time."""
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, total_steps=UPDATES)
    for update in range(UPDATES):
        start = update * WINDOW % CYCLES
        if start == 0:
            runs = torch.randperm(RUNS)[:BATCH]
            mean, memory = data["initial_mean"][runs], None
        window = runs, slice(start, start + WINDOW)
        means, memory = network(data["observations"][window], mean, memory)
        optimiser.zero_grad()
        rmse(means, data["truth"][window]).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        mean, memory = means[:, -1].detach(), memory.detach()


@torch.no_grad()
def estimate(network, data):
    return network(data["observations"], data["initial_mean"])[0]


def main(folder):
    torch.manual_seed(0)
    torch.set_num_threads(1)  # the matrices are too small to share out
    data = folder / "data"
    filterbench.export(EXPERIMENT, data, train=RUNS, validation=64, train_cycles=CYCLES)
    training, validation, test = (load(data / f"{n}.npz") for n in ("train", "validation", "test"))
    network = LearnedGain(filterbench.problem_of(data), training["truth"].flatten(0, 1))

    before = rmse(estimate(network, validation), validation["truth"])
    began = time.perf_counter()
    train(network, training)
    seconds = time.perf_counter() - began
    after = rmse(estimate(network, validation), validation["truth"])
    print(f"Validation RMSE: {before:.3f} at first, and {after:.3f} after {seconds:.0f} s")
    if not after < before:
        sys.exit("The training did not improve the gain.")

    means = estimate(network, test).numpy()
    print(filterbench.score(data, {"mean": means}, name="learned", out=folder / "results"))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "learned"))
