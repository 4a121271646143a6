"""The render modes of all environments, for any number of robots."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from swarm_gym.core.errors import check_choice
from swarm_gym.core.scenario import Scenario
from swarm_gym.rendering.snapshot import Snapshot
from swarm_gym.rendering.text import printable

if TYPE_CHECKING:
    from swarm_gym.rendering.frames import Painter
    from swarm_gym.rendering.window import Window

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}


class Renderer:
    """Shows robots as text ("ansi"), as a picture ("rgb_array"), or in a window ("human").

    Where no window can open, "human" prints the text. Matplotlib loads when the first picture is drawn.
    """

    def __init__(self, scenario: Scenario, mode: str | None) -> None:
        check_choice("render_mode", mode, [None, *RENDER_METADATA["render_modes"]])
        self._scenario = scenario
        self._mode = mode
        self._window: Window | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._scenario, self._mode)  # A copy opens its own window.

    def render(
        self, targets: ArrayLike, vertices: ArrayLike, moves: ArrayLike, elapsed: ArrayLike
    ) -> str | NDArray[np.uint8] | None:
        """Show one moment. The arguments are the arrays of a `Snapshot`, or numbers for one robot."""
        if self._mode is None:
            gymnasium.logger.warn("render() shows nothing unless the environment is made with a render_mode")
            return None
        arrays = [np.atleast_1d(values) for values in (targets, vertices, moves, elapsed)]
        snapshot = Snapshot(self._scenario, *arrays)
        if self._mode == "ansi":
            return snapshot.text()
        if self._mode == "rgb_array":
            return self._painter.paint(snapshot)
        self._show(snapshot)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    @cached_property
    def _painter(self) -> "Painter":
        from swarm_gym.rendering.frames import Painter

        return Painter(self._scenario)

    def _show(self, snapshot: Snapshot) -> None:
        from swarm_gym.rendering.window import Window

        if self._window is None:
            self._window = Window(printable(self._scenario.name))
        if self._window.is_open:
            self._window.show(self._painter.paint(snapshot), seconds=1 / RENDER_METADATA["render_fps"])
        else:
            print(snapshot.text(), end="")
