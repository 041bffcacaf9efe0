"""An installation that is set up by commands alone, as an administrator would."""

from .paperknife import Paperknife


class ByHand(Paperknife):
    """Leaves the configuration file to `init` and `user`."""

    def write_config(self) -> None:
        pass
