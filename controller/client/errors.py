"""What the client raises. Each message is fit to show to the person at the telescope."""

from controller.client.values import Alarm, Command


class ClientError(Exception):
    """The base of the client's errors."""


class NoServer(ClientError):
    """The controller does not answer. The next request tries to connect again."""


class AccessDenied(ClientError):
    """The login or a certificate was refused, or the user's role does not allow the request."""


class InvalidRequest(ClientError):
    """A malformed address, an unknown variable, or a value of the wrong type."""


class Refused(ClientError):
    """The command was not started, and nothing changed."""


class WaitTimeout(ClientError):
    """The wait is over, but the command goes on."""


class CommandFailed(ClientError):
    """An accepted command did not reach its end."""

    def __init__(self, command: Command, alarms: tuple[Alarm, ...] = ()) -> None:
        super().__init__(command, alarms)
        self.command = command
        self.alarms = alarms
        """The faults that were active when it ended."""

    @property
    def _headline(self) -> str:
        return f"{self.command.name} {self.command.outcome}: {self.command.message}".removesuffix(": ")

    def __str__(self) -> str:
        lines = [headline := self._headline]
        for alarm in self.alarms:
            if alarm.message not in headline:
                lines.append(f"{alarm.name}: {alarm.message}")
            if alarm.remedy not in headline:
                lines.append(alarm.remedy)
        return "\n".join(lines)


class CommandAborted(CommandFailed):
    """A stop, a lock or a newer move ended the command."""


class NotInPosition(CommandFailed):
    """The move is done, but the controller does not vouch for the position. `alarms` has the causes."""

    @property
    def _headline(self) -> str:
        said = "" if self.alarms else self.command.message
        return f"{self.command.name} ended, but the mirror is NOT in position. {said}".strip()
