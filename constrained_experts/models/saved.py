"""Open a stable-baselines3 model's file, and find what was saved beside it.

Loading a model or its statistics runs code that is stored in them. Load only files that you trust.
"""

import inspect
import os
import pickle
import re
import zipfile
from pathlib import Path
from typing import Any

from constrained_experts._support.errors import InputError, MissingExtraError, describe
from constrained_experts._support.files import PathLike

BLUEPRINT = ("policy_class", "policy_kwargs", "observation_space", "action_space", "use_sde")
"""Those of a model's attributes that its network is built from."""


def model_file(path: PathLike) -> Path | None:
    """The path itself if it ends in .zip, or the final model in a folder of rl_zoo3's."""
    if os.fspath(path).lower().endswith(".zip"):
        return Path(path)
    folder = _zoo_settings(Path(path))
    return folder and folder.with_name(f"{folder.name}.zip")


def load_model(path: Path) -> tuple[Any, dict[str, Any]]:
    """The network, and the model's saved attributes."""
    try:
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError:
        raise MissingExtraError.of("Loading a trained model", "rl") from None
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} {'is not a saved model' if path.exists() else 'does not exist'}")
    try:
        saved: Any = load_from_zip_file(path, device="cpu")
        attributes, parameters, _ = saved
        policy = new_policy(attributes)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(f"cannot load the model in {path}: {describe(error)}") from error
    return policy, attributes


def new_policy(attributes: dict[str, Any]) -> Any:
    """A file does not name its algorithm, so the policy's class must show what it needs."""
    kind, options = attributes["policy_class"], dict(attributes["policy_kwargs"])
    named = {name for base in kind.__mro__ for name in inspect.signature(base.__init__).parameters}
    arguments = [attributes["observation_space"], attributes["action_space"]]
    if "lr_schedule" in named:
        arguments.append(_no_learning)
    if "use_sde" in named and attributes.get("use_sde"):
        options["use_sde"] = True
    return kind(*arguments, **options)


def _no_learning(progress: float) -> float:
    return 0.0


def load_normaliser(source: Any) -> Any:
    """A `VecNormalize`, or the path of a saved one."""
    if isinstance(source, str | os.PathLike):
        try:
            source = pickle.loads(Path(source).read_bytes())
        except Exception as error:
            raise InputError(f"cannot load statistics from {source}: {describe(error)}") from error
    if type(source).__name__ != "VecNormalize":
        raise InputError(
            f"normalize must be a VecNormalize or its file, got {type(source).__name__}"
        )
    return source


def options_beside(path: Path) -> dict[str, Any]:
    """`normalize` and `frame_stack`, where rl_zoo3 or `CheckpointCallback` has left them."""
    options: dict[str, Any] = {}
    statistics = [path.with_name(re.sub(r"_(\d+_steps)\.zip$", r"_vecnormalize_\1.pkl", path.name))]
    if folder := _zoo_settings(path.parent):
        statistics.append(folder / "vecnormalize.pkl")
        settings = (folder / "config.yml").read_text("utf-8")
        _refuse_zoo_wrappers(settings, folder)
        if frames := re.search(r"frame_stack\W+(\d+)", settings):
            options["frame_stack"] = int(frames[1])
    if found := [file for file in statistics if file.suffix == ".pkl" and file.exists()]:
        options["normalize"] = found[0]
    return options


def _zoo_settings(run: Path) -> Path | None:
    """rl_zoo3 keeps a run's settings and statistics in a folder named after the environment."""
    found = [
        args.parent for args in run.glob("*/args.yml") if args.with_name("config.yml").exists()
    ]
    return found[0] if len(found) == 1 else None


def _refuse_zoo_wrappers(settings: str, folder: Path) -> None:
    for listed in re.findall(r"(?s)env_wrapper\n(.*?)(?=\n  - - |\Z)", settings):
        for name in re.findall(r"[\w.]+\.([A-Z]\w+)", listed):
            if name not in ("FlattenObservation", "VecMonitor"):
                raise InputError(
                    f"{folder / 'config.yml'} names the wrapper {name}; "
                    "pass env=, an environment that is wrapped in the same way"
                )
