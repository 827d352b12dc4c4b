"""The dynamics that a model file can choose. To add some, write their core and list it here."""

from harpbayes.model.cores.competing import Competing
from harpbayes.model.cores.core import Core
from harpbayes.model.cores.known_kill import KnownHunt

CORES: dict[str, Core] = {core.name: core for core in (KnownHunt(), Competing())}
