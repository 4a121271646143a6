"""The window of the "human" render mode."""

import numpy as np
from matplotlib import pyplot
from numpy.typing import NDArray


class Window:
    """A pyplot window. It is not open if there is no display or GUI toolkit, or once the user closes it."""

    def __init__(self, title: str) -> None:
        with pyplot.rc_context({"toolbar": "None"}):
            self._figure = pyplot.figure()
        self._image = self._figure.figimage(np.zeros((1, 1, 3)))
        manager = self._figure.canvas.manager
        if manager is None or self._figure.canvas.required_interactive_framework is None:
            self.close()
        else:
            manager.set_window_title(title)
            self._figure.show()

    @property
    def is_open(self) -> bool:
        manager = self._figure.canvas.manager
        return manager is not None and pyplot.fignum_exists(manager.num)

    def show(self, frame: NDArray[np.uint8], seconds: float) -> None:
        """Show a picture [row, column, RGB], and wait so long while the window stays responsive."""
        height, width, _ = frame.shape
        if self._image.get_size() != (height, width):
            self._figure.set_size_inches(width / self._figure.dpi, height / self._figure.dpi)
        self._image.set_data(frame)
        self._figure.canvas.draw_idle()
        self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        pyplot.close(self._figure)
