"""The packages of the extra `camera`. Without them all still imports, and their use raises."""

from shelftwin.core.errors import MissingExtra


class _Missing:
    def __getattr__(self, name: str) -> object:
        if not name.startswith("_"):
            require_extra()
        raise AttributeError(name)


try:
    import cv2
    import pyapriltags
except ImportError:
    cv2 = pyapriltags = _Missing()  # type: ignore[assignment]


def require_extra() -> None:
    if isinstance(cv2, _Missing):
        raise MissingExtra.of("camera", "finding tags in pictures")


__all__ = ["cv2", "pyapriltags", "require_extra"]
