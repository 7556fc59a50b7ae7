"""What `import shelftwin` does, with the standard library alone."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

ENV_ID = "shelftwin/ShelfTransfer-v0"
PIXELS_ID = "shelftwin/ShelfTransferPixels-v0"


def register_env() -> None:
    """Register the envs now if Gymnasium is imported, and otherwise as soon as it is."""
    if "gymnasium" not in sys.modules:
        sys.meta_path.insert(0, _AfterGymnasium())
        return
    import gymnasium

    if ENV_ID not in gymnasium.registry:
        gymnasium.register(
            ENV_ID,
            entry_point="shelftwin:ShelfTransferEnv",
            vector_entry_point="shelftwin.twin.envs.vector:ShelfTransferVectorEnv",
        )
        gymnasium.register(PIXELS_ID, "shelftwin.twin.envs.pixels:ShelfTransferPixelsEnv")


class _AfterGymnasium:
    """An import hook. Importing Gymnasium ourselves would double the time that `--help` takes."""

    def __init__(self) -> None:
        self._searching = False

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "gymnasium" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec and spec.loader:
            spec.loader = _RegisteringLoader(spec.loader)  # type: ignore[assignment]
        return spec


class _RegisteringLoader:
    """Gymnasium's own loader, with the registration added to its last step."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        register_env()
