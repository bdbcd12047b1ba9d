"""A Stable-Baselines3 model's .zip file. Loading one runs its code, so the user must ask."""

import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

from repgym.agents.policies.generators import borrowed_generators
from repgym.agents.policies.trained_model import TrainedModel
from repgym.envs.errors import InputError
from repgym.envs.files.text import checked_path
from repgym.envs.user_code.consent import running

MODEL_PREFIX = "sb3:"


def zip_refusal(path: Path) -> InputError:
    return InputError(
        f"{path}: loading a saved SB3 model runs its code. If you trust it, name it as "
        f"{MODEL_PREFIX}{path}, or load it in Python, as with PPO.load, and give the model."
    )


def load_model(name: str) -> TrainedModel:
    """From `sb3:MODEL.zip`, with `+FILE.pkl` for its saved `VecNormalize` or `+raw` for none."""
    with running(name):
        return _loaded(name)


def _loaded(name: str) -> TrainedModel:
    stem, plus, statistics = name.removeprefix(MODEL_PREFIX).partition(".zip+")
    path = checked_path(stem + ".zip" * bool(plus))
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        with borrowed_generators(0):  # A model that was seeded seeds them again as it loads.
            model = _algorithm(data).load(path, device="cpu", custom_objects={"seed": None})
        if statistics == "raw":
            return TrainedModel(model, normalize=False)
        path = checked_path(statistics) if plus else path
        return TrainedModel(model, normalize=pickle.loads(path.read_bytes()) if plus else None)
    except OSError as failure:
        raise InputError(f"{path}: cannot be read ({failure.strerror}).") from None
    except InputError:
        raise
    except Exception as failure:  # Its code may raise anything.
        raise InputError(
            f"{path}: not a file that Stable-Baselines3 can load ({failure!r})."
        ) from failure


def _algorithm(data: dict[str, Any]) -> Any:
    import sb3_contrib
    import stable_baselines3

    module = data["policy_class"].get("__module__", "")
    if "maskable" in module:
        return sb3_contrib.MaskablePPO
    if "recurrent" in module or "_last_lstm_states" in data:
        return sb3_contrib.RecurrentPPO
    if "cg_max_steps" in data:
        return sb3_contrib.TRPO
    return stable_baselines3.PPO if "clip_range" in data else stable_baselines3.A2C
