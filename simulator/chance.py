"""The machine's seeded chance."""

import random
from typing import Self


class Chance(random.Random):
    """`Random`, whose 625 numbers of state are not copied one by one: that was most of a machine's copy."""

    def __deepcopy__(self, memo: object) -> Self:
        twin = type(self)(0)
        twin.setstate(self.getstate())
        return twin
