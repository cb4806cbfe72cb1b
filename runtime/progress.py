"""How far a batch has come, as plain data that a run file can hold: recipe and estimates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..controllers.estimators import ExtendedKalmanFilter, OnlineModel
from .board import Board
from .setpoints import Setpoints


def recipe_states(setpoints: Setpoints) -> dict[str, dict[str, Any]]:
    """Return, by sensor, its profile's clock in seconds and whether or why not it runs."""

    def state(sensor: int) -> str:
        if sensor in setpoints._overridden:
            return "overridden"
        if setpoints._held:
            return "held"
        if sensor not in setpoints._running:
            return "stopped"
        return "waiting" if setpoints._waiting & setpoints._running else "running"

    return {
        setpoints._names[sensor]: {"time": scans * setpoints._period, "state": state(sensor)}
        for sensor, scans in setpoints._clocks.items()
    }


def progress_of(board: Board) -> dict[str, Any]:
    setpoints = board.setpoints
    recipe = {
        setpoints._names[sensor]: {
            "scans": scans,
            "waits_ahead": len(setpoints._waits.get(sensor, ())),
            "override": setpoints._overridden.get(sensor),
        }
        for sensor, scans in setpoints._clocks.items()
    }
    estimates = estimates_of(board.estimator) if board.estimator else None
    return {"recipe": recipe, "held": setpoints._held, "estimates": estimates}


def restore(board: Board, progress: Mapping[str, Any]) -> None:
    """Put a fresh board where `progress_of` found another. Its profiles wait to be started."""
    setpoints = board.setpoints
    for sensor in setpoints._clocks:
        profile = progress["recipe"][setpoints._names[sensor]]
        setpoints._clocks[sensor] = int(profile["scans"])
        while len(setpoints._waits.get(sensor, ())) > profile["waits_ahead"]:
            setpoints._waits[sensor].popleft()
        if profile["override"] is not None:
            setpoints.override(sensor, float(profile["override"]))
    if progress["held"]:
        setpoints.hold()
    if board.estimator:
        _restore_estimates(board.estimator, progress["estimates"])


def estimates_of(estimator: OnlineModel) -> dict[str, Any]:
    estimates: dict[str, Any] = {
        "state": list(estimator.state),
        "delayed_inputs": [list(line) for line in estimator._lines],
    }
    if isinstance(estimator, ExtendedKalmanFilter):
        estimates["covariance"] = estimator._covariance.tolist()
    return estimates


def _restore_estimates(estimator: OnlineModel, estimates: Mapping[str, Any]) -> None:
    state = np.array(estimates["state"], float).reshape(len(estimator.state))
    estimator._integrator.load(state.tolist(), [], [])
    for line, values in zip(estimator._lines, estimates["delayed_inputs"], strict=True):
        line.extend(map(float, values))
    if isinstance(estimator, ExtendedKalmanFilter):
        estimator._covariance = np.array(estimates["covariance"], float).reshape(len(state), -1)
