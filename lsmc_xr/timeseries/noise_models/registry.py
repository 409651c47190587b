"""The noise models that verbs know by name."""

from typing import TypeVar

from ...core.errors import check_choice
from .protocol import LogModel, NoiseModel, TrajectoryModel

AnyModel = TypeVar("AnyModel", bound=NoiseModel)

_MODELS: dict[str, NoiseModel] = {}


def register_noise_model(model: AnyModel) -> AnyModel:
    """Make a model known to the verbs that it can serve, and hand it back."""
    if not isinstance(model, LogModel | TrajectoryModel):
        raise TypeError(f"A noise model must be an instance of LogModel or TrajectoryModel; got {model!r}.")
    if model.name in _MODELS:
        raise ValueError(f"There already is a noise model named {model.name!r}. Choose another name.")
    _MODELS[model.name] = model
    return model


def log_models() -> dict[str, LogModel]:
    return {name: model for name, model in _MODELS.items() if isinstance(model, LogModel)}


def trajectory_models() -> dict[str, TrajectoryModel]:
    return {name: model for name, model in _MODELS.items() if isinstance(model, TrajectoryModel)}


def log_model(name: str) -> LogModel:
    """The choice of the option `model`."""
    choices = log_models()
    check_choice("model", name, choices)
    return choices[name]


def trajectory_model(name: str) -> TrajectoryModel:
    """The choice of the option `noise`."""
    choices = trajectory_models()
    check_choice("noise", name, choices)
    return choices[name]
