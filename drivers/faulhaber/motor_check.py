"""The motor's data and gains at a contact: what is configured is written, and the rest is judged."""

from drivers.faulhaber.setup import Doubt, DriveConfig, Step, doubt_about, motor_values, setting


class MotorCheck:
    def __init__(self, config: DriveConfig) -> None:
        self._config = config
        self._values = motor_values(config)
        self._unset = {each.query: each for each in self._values if each.wanted is None and each.data_sheet}
        self._causes: dict[str, str] = {}
        self.warning = ""

    def steps(self) -> list[Step]:
        steps = []
        for each in self._values:
            if each.wanted is None:
                steps += [Step(each.query)] if each.query and each.data_sheet else []
            elif each.query:
                steps.append(setting(each.command, each.query, each.wanted))
            else:  # It cannot be read back, so it goes out twice.
                steps += [Step("TEM", (f"{each.command}{each.wanted}",))] * 2
        return steps

    def doubt(self, query: str, found: int) -> Doubt | None:
        return doubt_about(self._config, self._unset[query], found)

    def note(self, query: str, doubt: Doubt | None) -> None:
        self._causes[query] = f"The {self._config.name} drive {doubt.cause}." if doubt else ""
        self.warning = " ".join(filter(None, self._causes.values()))
