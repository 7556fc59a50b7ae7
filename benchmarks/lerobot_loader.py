"""Whether LeRobot's own loader reads an exported dataset whole.

    shelftwin run --random 3 -o out
    shelftwin export out --format lerobot -o dataset
    python3.12 -m venv lerobot-env && lerobot-env/bin/pip install "lerobot[dataset]"
    lerobot-env/bin/python benchmarks/lerobot_loader.py dataset

It runs in LeRobot's environment, which has PyTorch, and imports nothing of shelftwin.
"""

from __future__ import annotations

import argparse
import os
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

os.environ["HF_HUB_OFFLINE"] = "1"  # or the loader would look for any missing file on the Hub
CHUNK = 4  # actions to a sample, as a policy that predicts several asks for them


def load(folder: Path, **options: object) -> Any:
    dataset = import_module("lerobot.datasets.lerobot_dataset").LeRobotDataset
    return dataset("local/shelftwin", root=folder, video_backend="pyav", **options)


def check_every_frame(dataset: Any) -> None:
    """Each feature has its declared shape, and the stored statistics are those of the frames."""
    values: dict[str, list[np.ndarray]] = {name: [] for name in dataset.features}
    for index in range(len(dataset)):
        frame = dataset[index]
        assert frame["task"].startswith("Move "), frame["task"]
        for name, feature in dataset.features.items():
            value = frame[name].numpy()
            is_picture = name in dataset.meta.video_keys
            value = value.transpose(1, 2, 0) if is_picture else np.atleast_1d(value)
            assert value.shape == tuple(feature["shape"]), (name, value.shape)
            values[name].append(value.mean(axis=(0, 1)) if is_picture else value)
    for name, rows in values.items():
        stored, found = np.ravel(dataset.meta.stats[name]["mean"]), np.mean(rows, 0, dtype=float)
        loss = 0.02 if name in dataset.meta.video_keys else 1e-4  # the codec's
        np.testing.assert_allclose(found, stored, atol=loss, err_msg=name)
    assert np.sum(values["next.success"]) == dataset.num_episodes


def check_a_batch(folder: Path, episode: int, fps: int) -> None:
    """One episode alone, in chunks of actions, through PyTorch's DataLoader."""
    chunks = {"action": [step / fps for step in range(CHUNK)]}
    dataset = load(folder, episodes=[episode], delta_timestamps=chunks)
    batch = next(iter(import_module("torch.utils.data").DataLoader(dataset, batch_size=2)))
    assert batch["action"].shape == (2, CHUNK, 7)
    assert (batch["action"][0, 1] == batch["action"][1, 0]).all()
    assert (batch["episode_index"] == episode).all()
    assert dataset[len(dataset) - 1]["action_is_pad"][1:].all()


def main() -> None:
    parser = argparse.ArgumentParser(description="Read a dataset with LeRobot's own loader.")
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    dataset = load(folder)
    check_every_frame(dataset)
    check_a_batch(folder, dataset.num_episodes - 1, dataset.fps)
    print(
        f"lerobot {version('lerobot')} read {dataset.num_episodes} episodes, "
        f"{len(dataset)} frames, with {', '.join(dataset.meta.video_keys)}"
    )


if __name__ == "__main__":
    main()
