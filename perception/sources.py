"""Where pictures come from: a file, a folder, or a device or a stream that the user names."""

from __future__ import annotations

import os
import re
import time
from pathlib import Path
from typing import Protocol

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath
from shelftwin.perception.libraries import cv2
from shelftwin.perception.pictures import SUFFIXES, Picture, Size, read_picture

PATIENCE = 10.0  # s to wait for a picture

_KINDS = "a picture, a folder, a device such as 0 or /dev/video0, or an rtsp or http address"
_SCHEMES = ("rtsp", "rtsps", "http", "https")
_SETTLING_FRAMES = 10  # a camera's first frames are dark, and a stream's may be old
_POLL = 0.05  # s


class Source(Protocol):
    """A camera of your own needs only this."""

    def read(self) -> Picture:
        """A picture of the cell as it is now: RGB (height, width, 3), or grey."""


def open_source(name: FilePath | int, size: Size | None = None) -> Source:
    """The source that `name` names. `size` is the calibration's, which a device is asked for."""
    text = str(name) if isinstance(name, int) else os.fspath(name)
    if not text.strip():
        raise InputError(f"there is no default source of pictures; name {_KINDS}")
    if scheme := re.match(r"(\w+)://", text):
        if scheme[1].lower() not in _SCHEMES:
            raise InputError(f"cannot read pictures over {scheme[1]}; name {_KINDS}")
        return Stream(text)
    if isinstance(name, int) or re.fullmatch(r"\d{1,3}", text, re.ASCII):
        return Stream(int(text), size)
    path = Path(text)
    if path.is_dir():
        return Folder(path, size)
    if path.is_char_device():
        return Stream(text, size)
    if not path.exists():
        raise InputError.at(path, f"there is no such file, folder or device; name {_KINDS}")
    return Still(path, size)


class Still:
    """One picture, which can show nothing that happens later."""

    def __init__(self, path: Path, size: Size | None = None) -> None:
        self._picture = read_picture(path, size)

    def read(self) -> Picture:
        return self._picture


class Folder:
    """Where another program saves pictures.

    The first read takes the newest. Each later one waits for a picture that arrives after it has
    begun, since an older one may be from before the arms' last move.
    """

    def __init__(self, path: Path, size: Size | None = None) -> None:
        self._path, self._size, self._first = path, size, True

    def read(self) -> Picture:
        old = set() if self._first else self._listing()
        problem = InputError.at(
            self._path,
            f"no {'' if self._first else 'new '}picture came within {PATIENCE:g} s; start "
            "the program that saves the camera's pictures here",
        )
        self._first, deadline = False, time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            if new := self._listing() - old:
                try:
                    return read_picture(max(new)[1], self._size)
                except InputError as error:  # it may be half written
                    problem = error
            time.sleep(_POLL)
        raise problem

    def _listing(self) -> set[tuple[int, Path]]:
        found = set()
        for file in self._path.glob("[!.]*"):
            try:
                if file.suffix.lower() in SUFFIXES:
                    found.add((file.stat().st_mtime_ns, file))
            except FileNotFoundError:  # the program clears away its old pictures
                continue
        return found


class Stream:
    """A device or a network stream. It is opened for each picture, so that none is stale."""

    def __init__(self, address: str | int, size: Size | None = None) -> None:
        self._address, self._size = address, size

    def read(self) -> Picture:
        capture = self._open()
        try:
            frame = None
            for _ in range(_SETTLING_FRAMES):
                more, latest = capture.read()
                if not more:  # an address may serve a single picture
                    break
                frame = latest
        finally:
            capture.release()
        if frame is None:
            shown = re.sub(r"(?<=://).*@|\?.*", "", str(self._address))  # no password or token
            raise InputError(
                f"the camera {shown} gave no picture; check that it is connected, and that no "
                "other program is using it"
            )
        return np.ascontiguousarray(frame[..., ::-1], dtype=np.uint8)

    def _open(self) -> cv2.VideoCapture:
        cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # quiet: it would print the password
        if "://" in str(self._address):
            wait = round(1000 * PATIENCE)
            limits = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, wait, cv2.CAP_PROP_READ_TIMEOUT_MSEC, wait]
            return cv2.VideoCapture(self._address, cv2.CAP_FFMPEG, limits)
        capture = cv2.VideoCapture(self._address)
        if self._size is not None:
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, self._size[0])
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, self._size[1])
        return capture
