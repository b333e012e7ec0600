"""What a user should be told about their input."""

from typing import NamedTuple


class Remark(NamedTuple):
    text: str
    warns: bool = False  # whether it may spoil the run or its model; Python then gives a warning too

    @property
    def kind(self) -> str:
        return "warning" if self.warns else "note"

    def __str__(self) -> str:
        return f"{self.kind}: {self.text}"


class Remarks(list[Remark]):
    def note(self, text: str) -> None:
        self.append(Remark(text))

    def warn(self, text: str) -> None:
        self.append(Remark(text, warns=True))

    def shorten(self, most: int = 40) -> None:
        """Many sites can bring the same remark each. The first and the last of each kind stay."""
        self[:] = dict.fromkeys(self)
        for warns in (False, True):
            alike = [i for i, remark in enumerate(self) if remark.warns == warns]
            if cut := alike[most // 2 : -most // 2]:
                self[cut[0]] = Remark(f"and {len(cut):,} more {self[cut[0]].kind}s on the files", warns)
                for i in reversed(cut[1:]):
                    del self[i]


def listing(names: list[str]) -> str:
    return ", ".join(f'"{name[:40]}"' for name in names[:15]) + (
        f" and {len(names) - 15:,} more" if len(names) > 15 else ""
    )
