"""The window of `render_mode="human"`."""

from __future__ import annotations

import logging

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.errors import MissingExtra

_log = logging.getLogger(__name__)


class Window:
    """Shows frames, at most `rate` a second. It opens with the first."""

    def __init__(self, rate: float) -> None:
        try:
            import pygame
        except ImportError:
            raise MissingExtra.of("gym", 'render_mode="human"') from None
        self._pygame, self._clock, self._rate = pygame, pygame.time.Clock(), rate

    def show(self, frame: NDArray[np.uint8]) -> None:
        """`frame` is (height, width, 3)."""
        pygame, size = self._pygame, frame.shape[1::-1]
        screen = pygame.display.get_surface()
        if screen is None or screen.get_size() != size:
            screen = pygame.display.set_mode(size)
            pygame.display.set_caption("shelftwin")
            if pygame.display.get_driver() == "offscreen":  # SDL's choice when it finds no other
                _log.warning('There is no display to show the window; try render_mode="rgb_array".')
        pygame.surfarray.blit_array(screen, frame.swapaxes(0, 1))
        pygame.event.pump()
        self._clock.tick(self._rate)
        pygame.display.flip()

    def close(self) -> None:
        self._pygame.display.quit()
