"""Filters that run as classes and as programs: `program.py CLASS [FAULT]`."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np


class EKF:
    def __init__(self, problem, rng, inflation=1.0):
        self.problem, self.inflation = problem, inflation
        self.mean, self.covariance = problem.initial_mean, problem.initial_covariance

    def predict(self):
        F, Q = self.problem.jacobian(state=self.mean), self.problem.noise_along(state=self.mean)
        self.mean = self.problem.step(states=self.mean)
        self.covariance = F @ self.covariance @ F.T + Q

    def update(self, observation):
        problem, P = self.problem, self.covariance
        H, R = problem.observation_jacobian(state=self.mean), problem.R
        expected = problem.observe(states=self.mean)
        K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
        A = np.eye(len(P)) - K @ H
        self.mean = self.mean + K @ problem.observation_difference(
            first=observation, second=expected
        )
        self.covariance = self.inflation**2 * (A @ P @ A.T + K @ R @ K.T)


class LinearOnly(EKF):
    def predict(self):
        F = self.problem.F
        self.mean, self.covariance = F @ self.mean, F @ self.covariance @ F.T + self.problem.Q


class EnKF:
    def __init__(self, problem, rng, inflation=1.0):
        self.problem, self.rng = problem, rng
        self.ensemble = problem.sample_initial(rng, members=8)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(states=self.ensemble, rng=self.rng)

    def update(self, observation):
        R, observed = self.problem.R, self.problem.observe(states=self.ensemble)
        X, Y = self.ensemble - self.mean, observed - observed.mean(axis=0)
        errors = self.rng.standard_normal(Y.shape) @ np.linalg.cholesky(R).T
        gain = np.linalg.solve(Y.T @ Y + 7 * R, Y.T @ X)
        self.ensemble = self.ensemble + (observation + errors - observed) @ gain


def ask(name, *_, rng=None, **keys):
    print(json.dumps({"ask": name, **keys}, default=np.ndarray.tolist), flush=True)
    return np.array(json.loads(input())["answer"], dtype=float)


class Remote:
    """It stands for both `problem` and `rng`."""

    def __getattr__(self, name):
        if name in ("initial_mean", "initial_covariance", "F", "Q", "R"):
            return ask(name)
        return lambda *arguments, **keys: ask(name, *arguments, **keys)

    def standard_normal(self, shape):
        return ask("standard_normal", rows=shape[0], columns=shape[1])


def forever(action):
    while True:
        action()


def leave_a_grandchild_and_hang(reply):
    grandchild = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    Path("partial").write_text(f"{os.getpid()} {grandchild.pid}")
    Path("partial").replace("pids")
    time.sleep(600)


# Each changes the reply to `predict`, or does something before it.
FAULTS = {
    "log": lambda reply: print("predicting"),
    "hang": leave_a_grandchild_and_hang,
    "crash": lambda reply: os.kill(os.getpid(), 9),
    "exit": lambda reply: os._exit(3),
    "shape": lambda reply: reply.update(mean=[1.0, 2.0, 3.0, 4.0, 5.0]),
    "nan": lambda reply: reply.update(mean=reply["mean"] * np.nan),
    "null": lambda reply: reply.update(mean=[None] * len(reply["mean"])),
    "text": lambda reply: reply.update(mean=["1.5"] * len(reply["mean"])),
    "key": lambda reply: reply.update(covariances=reply.pop("covariance")),
    "twice": lambda reply: print(json.dumps(reply, default=np.ndarray.tolist)),
    "question": lambda reply: ask("jacobean", state=[0, 0]),
    "argument": lambda reply: ask("step", x=[0, 0]),
    "error": lambda reply: reply.update(error="no convergence"),
    "decline": lambda reply: reply.update(decline="too hard"),
    "diverge": lambda reply: reply.update(diverged=True),
    "flood": lambda reply: forever(lambda: sys.stdout.write("x" * 2**20)),
    "flood-stderr": lambda reply: forever(lambda: print("last words" * 1000, file=sys.stderr)),
    "ask-forever": lambda reply: forever(lambda: ask("cycle")),
}


def obey(command, filters, kind):
    if command["command"] == "hello":
        return {"protocol": 1, "parameters": {"inflation": 1}}
    if command["command"] == "drop":
        for number in command["ids"]:
            filters.pop(number, None)
        return {}
    if command["command"] == "new":
        filters[command["id"]] = kind(Remote(), Remote(), **command["parameters"])
    running = filters[command["id"]]
    if command["command"] == "predict":
        running.predict()
    if command["command"] == "update":
        running.update(np.array(command["observation"]))
    names = ["mean", "covariance", "ensemble"]
    return {name: getattr(running, name) for name in names if hasattr(running, name)}


def serve(kind, fault=""):
    print("last words", file=sys.stderr, flush=True)
    if fault == "banner":
        print("Welcome to the filter, version 1")
    filters = {}
    for line in sys.stdin:
        command = json.loads(line)
        try:
            reply = obey(command, filters, globals()[kind])
        except Exception as error:
            reply = {"error": repr(error)}
        reply["turn"] = command["turn"]
        if command["command"] == "predict" and fault in FAULTS:
            FAULTS[fault](reply)
        if fault != "no-flush":
            print(json.dumps(reply, default=np.ndarray.tolist), flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
