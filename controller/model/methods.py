"""Every method, with the role that may call it."""

from controller.mechanism.api import commands
from controller.mechanism.api.commands import Outcome
from controller.model.nodes import Argument, Method, Scalar
from controller.security.roles import Role
from controller.settings.files.text import MAX_BYTES

_POSITION = Argument("Name", Scalar.STRING, "In any letter case.")
_ANGLE = Argument("Angle", Scalar.DOUBLE, "Degrees at the mirror.")
_PART = Argument("Part", Scalar.STRING, f"One of {', '.join(commands.PARTS)}.")
_COMMAND_ID = Argument("CommandId", Scalar.UINT32, "As the call returned it.")
_OUTCOME = Argument("Outcome", Outcome, "None if the command is not one of the last 1,000.")
_MESSAGE = Argument("Message", Scalar.STRING, "What it is doing, or why it ended as it did.")

_DECLARED = (
    Method(
        "M3.Initialize",
        "Check the devices, and find the tilt's and the clutch's zero if they are not known.",
        Role.OPERATOR,
        command=commands.Initialize,
    ),
    Method(
        "M3.InitializeFull",
        "Initialize, and find both zeros again in any case.",
        Role.OPERATOR,
        command=lambda: commands.Initialize(full=True),
    ),
    Method("M3.GoTo", "Go to a named position.", Role.OPERATOR, (_POSITION,), commands.GoTo),
    Method(
        "M3.Recover",
        "Clear a fault, find any zero that was lost, and go where the mirror was last sent.",
        Role.OPERATOR,
        command=commands.Recover,
    ),
    Method(
        "M3.RecoverTo",
        "Recover, but to this named position.",
        Role.OPERATOR,
        (_POSITION,),
        lambda name: commands.GoTo(name, recover=True),
    ),
    Method(
        "M3.MoveTo",
        "Move both axes.",
        Role.OPERATOR,
        (
            Argument("Rotation", Scalar.DOUBLE, "Degrees at the mirror."),
            Argument("Tilt", Scalar.DOUBLE, "Degrees at the mirror."),
        ),
        commands.MoveTo,
    ),
    Method(
        "M3.Rotation.MoveTo",
        "Turn the mirror. A tilt under way stops.",
        Role.OPERATOR,
        (_ANGLE,),
        lambda angle_deg: commands.MoveTo(rotation_deg=angle_deg),
    ),
    Method(
        "M3.Tilt.MoveTo",
        "Tilt the mirror. A rotation under way stops.",
        Role.OPERATOR,
        (_ANGLE,),
        lambda angle_deg: commands.MoveTo(tilt_deg=angle_deg),
    ),
    Method("M3.Stop", "Brake, then power off.", Role.OPERATOR, command=commands.Stop),
    Method("M3.Reset", "Clear the faults whose cause is gone.", Role.OPERATOR, command=commands.Reset),
    Method(
        "M3.Lock",
        "Stop, and refuse moves until Unlock. This does not protect people.",
        Role.OPERATOR,
        (Argument("Reason", Scalar.STRING, "Shown to whoever is refused."),),
        commands.Lock,
    ),
    Method("M3.Unlock", "Lift the lock.", Role.OPERATOR, command=commands.Unlock),
    Method(
        "M3.Acknowledge",
        "Record that you have seen an alarm.",
        Role.OPERATOR,
        (
            Argument("Name", Scalar.STRING, "The alarm's name; empty for all that await it."),
            Argument("Comment", Scalar.STRING, "Kept with the acknowledgement."),
        ),
    ),
    Method(
        "M3.SaveRecording",
        "Save a recording of the last five minutes.",
        Role.OPERATOR,
    ),
    Method("M3.Calibrate", "Find the clutch's zero again.", Role.ENGINEER, command=commands.Calibrate),
    Method(
        "M3.SetManual",
        "Enter or leave manual mode.",
        Role.ENGINEER,
        (Argument("On", Scalar.BOOLEAN, "True for manual mode."),),
        commands.SetManual,
    ),
    Method(
        "M3.Jog",
        "Move one motor a short way, slowly, in manual mode.",
        Role.ENGINEER,
        (
            Argument(
                "Motor", Scalar.STRING, "pos (positioning), abl (anti-backlash), rotation (both) or tilt."
            ),
            Argument("Distance", Scalar.DOUBLE, "Degrees at the mirror, or millimetres for the tilt."),
        ),
        commands.Jog,
    ),
    Method(
        "M3.StepTest",
        "Jog one motor with steps in speed, in manual mode. The result is in M3.StepResponse.",
        Role.ENGINEER,
        (
            Argument("Motor", Scalar.STRING, "pos, abl or tilt."),
            Argument("Distance", Scalar.DOUBLE, "Degrees at the mirror, or millimetres for the tilt."),
        ),
        commands.StepTest,
    ),
    Method(
        "M3.Teach",
        "Give the present position a name, and store it in the local configuration.",
        Role.ENGINEER,
        (_POSITION,),
        commands.Teach,
    ),
    Method(
        "M3.EndDoubt",
        "Trust an axis's sensor again, after a check on the sky or a repair.",
        Role.ENGINEER,
        (
            Argument("Axis", Scalar.STRING, "rotation or tilt."),
            Argument("Reason", Scalar.STRING, "What was checked or repaired."),
        ),
        commands.EndDoubt,
    ),
    Method(
        "M3.TakeOutOfService",
        "Do without a broken sensor or switch. Its axis then moves slowly.",
        Role.ENGINEER,
        (_PART, Argument("Reason", Scalar.STRING, "Shown to everyone, in the warning OutOfService.")),
        commands.TakeOutOfService,
    ),
    Method(
        "M3.ReturnToService", "Use a repaired part again.", Role.ENGINEER, (_PART,), commands.ReturnToService
    ),
    Method(
        "M3.SetRemoteConfiguration",
        "Replace the whole remote configuration, as when you add or remove a position.",
        Role.ENGINEER,
        (Argument("Text", Scalar.STRING, "TOML, as in a configuration file.", MAX_BYTES),),
    ),
    Method(
        "M3.LoadRemoteConfiguration",
        "Check the remote configuration and make it the current one: all or nothing, and only at rest. "
        "Reason names any change that needs a restart or an Initialize.",
        Role.ENGINEER,
    ),
    Method(
        "M3.DiscardRemoteConfiguration",
        "Make the remote configuration a copy of the current one.",
        Role.ENGINEER,
    ),
    Method(
        "M3.SaveConfiguration",
        "Write the current configuration to its file.",
        Role.ENGINEER,
    ),
    Method(
        "M3.RestoreConfiguration",
        "Go back to an earlier version of the configuration's file, and apply it.",
        Role.ENGINEER,
        (Argument("Version", Scalar.UINT32, "Its number, or 0 for the one before the present."),),
    ),
    Method(
        "M3.GetCommand",
        "Tell whether a command still runs, or how it ended.",
        Role.VIEWER,
        (_COMMAND_ID,),
        outputs=(_OUTCOME, _MESSAGE),
    ),
    Method(
        "M3.GetCommandDetails",
        "Tell the same as GetCommand, with the command's name, progress and duration.",
        Role.VIEWER,
        (_COMMAND_ID,),
        outputs=(
            Argument("Name", Scalar.STRING, "Such as GoTo."),
            _OUTCOME,
            _MESSAGE,
            Argument("Progress", Scalar.DOUBLE, "From 0 to 1."),
            Argument("RemainingTime", Scalar.DOUBLE, "An estimate, in the machine's seconds."),
            Argument("Duration", Scalar.DOUBLE, "So far or in all, in the machine's seconds."),
        ),
    ),
    Method(
        "M3.GetRecordedFaults",
        "List the newest 20 recorded faults, as JSON.",
        Role.VIEWER,
        outputs=(
            Argument(
                "Faults", Scalar.STRING, "A JSON list, newest first, of objects with file, name and time."
            ),
        ),
    ),
    Method(
        "M3.GetFaultExcerpt",
        "The seconds around a fault, from its recording. While both results are empty, ask again.",
        Role.VIEWER,
        (Argument("File", Scalar.STRING, "As GetRecordedFaults names it."),),
        outputs=(
            Argument("Excerpt", Scalar.STRING, "A JSON object with faults, state, goal and curves."),
            Argument("Problem", Scalar.STRING, "Why there is no excerpt."),
        ),
    ),
)

METHODS = {method.path: method for method in _DECLARED}
