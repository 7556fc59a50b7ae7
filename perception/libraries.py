"""The packages of the extra `camera`, or the message that says how to get them."""

from shelftwin.core.errors import MissingExtra

try:
    import cv2
    import pyapriltags
except ImportError as error:
    raise MissingExtra.of("camera", "finding tags in pictures") from error

__all__ = ["cv2", "pyapriltags"]
