"""The one rule by which a name, wherever a user writes it, is matched to an agent.

A name means the agent that is spelt the same. Failing that, it means the one that differs only in letter case, spaces,
Unicode form, or the zeros in front of a number.
"""

import re
import unicodedata
from collections.abc import Iterable


def folded(name: str) -> str:
    """Without differences of case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def loose(name: str) -> str:
    """What the spellings of one agent's name share."""
    return re.sub(r"\A0+(?=[0-9]+\Z)", "", folded(name))


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self._exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        for i, name in enumerate(names):
            self._exact.setdefault(name, []).append(i)
            self._loose.setdefault(loose(name), []).append(i)
            if repeated := re.fullmatch(rf"(.+)#{i}", name):  # a label that a file repeats becomes LABEL#NUMBER
                self._loose.setdefault(loose(repeated[1]), []).append(i)

    def find(self, name: str) -> list[int]:
        """The agents that it could mean."""
        return self._exact.get(name.strip()) or self._loose.get(loose(name), [])

    def match(self, names: list[str]) -> list[int] | None:
        """The agent of each name; None unless each means one, and no two mean the same."""
        found = [self.find(name) for name in names]
        agents = [one[0] for one in found if len(one) == 1]
        return agents if len(set(agents)) == len(names) else None
