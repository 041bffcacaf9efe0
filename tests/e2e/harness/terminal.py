"""A full-screen program in a private tmux, to type at and to read from."""

import os
import shutil
from pathlib import Path

from .system import run, short_directory, wait_until

# When a pane's own process ends, tmux drops the output that it has not read yet and scrolls the
# first line away. So a shell stays behind the program, until the terminal hangs up.
KEEPER = r'"$@"; printf "\n[exit status %d]" $?; exec sleep infinity'


def home_environment(home: Path) -> dict[str, str]:
    """An environment in which a program finds none of the settings of whoever runs the tests."""
    return {"HOME": str(home), "PATH": os.environ["PATH"], "LANG": "C.UTF-8", "TZ": "UTC"}


class Terminal:
    """Runs `argv` in `home`. The last screen stays readable after the program has ended."""

    def __init__(self, home: Path, *argv: object) -> None:
        self._directory = short_directory("tmux")
        self._home = home
        self._tmux("new-session", "-d", "-x", 120, "-y", 40, "sh", "-c", KEEPER, "sh", "env", *argv)

    def __enter__(self) -> "Terminal":
        return self

    def __exit__(self, *_: object) -> None:
        print(self.screen)
        self._tmux("kill-server")
        shutil.rmtree(self._directory)

    def _tmux(self, *arguments: object) -> str:
        return run("tmux", "-f", os.devnull, "-S", self._directory / "socket", *arguments,
                   env=home_environment(self._home), cwd=self._home).decode()

    @property
    def screen(self) -> str:
        return self._tmux("capture-pane", "-p")

    def expect(self, *texts: str) -> str:
        """Returns the screen once it shows all the texts."""
        def shown() -> str:
            screen = self.screen
            return screen if all(text in screen for text in texts) else ""

        return wait_until(shown, f"{texts} on the screen")

    def finish(self) -> str:
        """Waits for the program to end, requires success, and returns the last screen."""
        screen = self.expect("[exit status ")
        assert "[exit status 0]" in screen, screen
        return screen

    def type(self, text: str) -> None:
        """A carriage return is the Enter key."""
        self._tmux("send-keys", "-l", text)
