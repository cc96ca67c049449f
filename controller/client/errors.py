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
    def _ending(self) -> str:
        return self.command.outcome

    def __str__(self) -> str:
        message = self.command.message
        lines = [f"{self.command.name} {self._ending}: {message}".removesuffix(": ")]
        for alarm in self.alarms:
            if alarm.message not in message:
                lines.append(f"{alarm.name}: {alarm.message}")
            if alarm.remedy not in message:
                lines.append(alarm.remedy)
        return "\n".join(lines)


class CommandAborted(CommandFailed):
    """A stop, a lock or a newer move ended the command."""


class NotInPosition(CommandFailed):
    """The move is done, but the controller does not vouch for the position. `alarms` has the causes."""

    @property
    def _ending(self) -> str:
        return "ended, but the mirror is NOT in position"
