"""The cost of a simulated CSTR scan, beside one python-control step of the plant alone."""

import math
import statistics
import tempfile
import time
from pathlib import Path

import control

from reactorloop.runtime import load_rig, simulate

ROUNDS, PEER_STEPS, SCANS = 7, 500, 43_200


def cstr(_time, x, u, _parameters):
    c_A, c_B, T, T_K = x
    F, Q_K = u
    k_1 = 1.287e12 * math.exp(-9758.3 / (T + 273.15))
    k_3 = 9.043e9 * math.exp(-8560.0 / (T + 273.15))
    heat = -(k_1 * c_A * 4.2 - k_1 * c_B * 11.0 - k_3 * c_A**2 * 41.85)
    wall = 4032.0 * 0.215 * (T_K - T)
    return [
        F * (5.1 - c_A) - k_1 * c_A - k_3 * c_A**2,
        -F * c_B + k_1 * (c_A - c_B),
        F * (130.0 - T) + (heat + wall / 10.0) / (0.9342 * 3.01),
        (Q_K - wall) / 10.0,
    ]


def python_control_step():
    plant = control.nlsys(cstr, inputs=2, states=4)
    state = [1.2348, 0.9, 134.14, 128.95]
    start = time.perf_counter()
    for step in range(PEER_STEPS):
        flow = 15 + 5 * math.sin(step / 100)
        inputs = [[flow, flow], [-4495.7, -4495.7]]
        state = control.input_output_response(plant, [0, 1 / 3600], inputs, state).states[:, -1]
    return (time.perf_counter() - start) / PEER_STEPS


def reactorloop_scan(folder):
    # The setpoint keeps moving, so that the plant is never at rest.
    steps = [[time, value] for n in range(24) for time, value in _step(n)]
    rig = load_rig("cstr-gstc", {"setpoints.c_B": steps})
    start = time.perf_counter()
    summary = simulate(rig, duration=SCANS, out=Path(folder, "run.sqlite"), overwrite=True)
    return (time.perf_counter() - start) / summary.scans


def _step(number):
    value = 0.95 if number % 2 else 0.7
    return (1800 * number, value), (1800 * (number + 1), value)


def main():
    with tempfile.TemporaryDirectory() as folder:
        pairs = [(reactorloop_scan(folder), python_control_step()) for _ in range(ROUNDS)]
    ratios = [peer / scan for scan, peer in pairs]
    scan, peer = (statistics.median(times) * 1e6 for times in zip(*pairs, strict=True))
    print(f"scan {scan:.1f} us, python-control step {peer:.0f} us")
    print(f"{statistics.median(ratios):.1f} times faster ({min(ratios):.1f} to {max(ratios):.1f})")


if __name__ == "__main__":
    main()
