"""What is stored and when, and what a restart or new settings make of it."""

import pytest

from controller.mechanism.api.memory import Goal, Knowledge, TiltKnowledge
from controller.mechanism.references.persistence import Persistence
from controller.mechanism.references.reconfiguration import rebuilt
from controller.mechanism.references.restore import remember, restored, take_up
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import DT_S


@pytest.fixture
def assembly():
    return initialized().assembly


def stored(assembly, clean=True):
    return remember(assembly, clean=clean, lock_reason="")


def changed(settings, table, **values):
    return settings.model_copy(update={table: getattr(settings, table).model_copy(update=values)})


def noted(assembly):
    persistence = Persistence("")
    persistence.note(assembly)
    return persistence


@pytest.mark.parametrize(("storing_s", "starts_s"), [(0.0, 0.02), (0.3, 0.31), (9.0, 1.02)])
def test_each_motion_waits_for_its_unclean_mark_to_be_stored_for_a_second_at_most(
    assembly, storing_s, starts_s
):
    persistence = noted(assembly)
    for _ in range(2):
        assembly.tilt.lead.wanted = False
        assert persistence.scan(assembly, at_rest=False, storing=False, dt_s=DT_S) is None
        assembly.tilt.lead.wanted, writes, scans = True, [], 0
        while not persistence.may_start:
            writes.append(
                persistence.scan(assembly, at_rest=False, storing=scans * DT_S < storing_s, dt_s=DT_S)
            )
            scans += 1
        assert scans * DT_S == pytest.approx(starts_s, abs=0.011)
        assert [memory.clean for memory in writes if memory] == [False] and writes[0]
        persistence.scan(assembly, at_rest=False, storing=True, dt_s=DT_S)
        assert persistence.may_start
        assert persistence.scan(assembly, at_rest=True, storing=False, dt_s=DT_S).clean


CHANGES = {
    "asked": lambda a: setattr(a, "asked", Goal("", 1.0, None, 0.0)),
    "target": lambda a: setattr(a, "target", None),
    "counters": lambda a: a.count("faults"),
    "service": lambda a: setattr(a, "out_of_service", {"scale": "cut"}),
    "clutch": lambda a: setattr(a.rotation, "zero", None),
    "home": lambda a: setattr(a.tilt, "zero", None),
    "rotation doubt": lambda a: a.rotation.witness.note(doubt="odd"),
    "tilt doubt": lambda a: a.tilt.witness.note(doubt="odd"),
    "stop": lambda a: a.tilt.note(stop_moved_mm=0.1),
    "mark": lambda a: setattr(a.rotation.abl.count, "mark", 5),
    "origin": lambda a: setattr(a.rotation.abl.count, "origin", 5),
    "scale": lambda a: setattr(a.tilt.scale, "mark", 5),
}


@pytest.mark.parametrize("change", CHANGES)
def test_at_rest_every_change_is_stored_once_and_in_motion_only_a_new_goal(assembly, change):
    resting, moving = noted(assembly), Persistence("")
    moving.clean = False
    moving.note(assembly)
    CHANGES[change](assembly)
    writes = [resting.scan(assembly, at_rest=True, storing=False, dt_s=DT_S) for _ in range(2)]
    assert writes == [stored(assembly), None]
    assert bool(moving.scan(assembly, at_rest=False, storing=False, dt_s=DT_S)) is (change == "asked")


def test_an_unclean_state_claims_nothing_of_where_the_axes_rest(assembly):
    for clean in (True, False):
        memory = stored(assembly, clean)
        for known in (memory.rotation_known, memory.stage_known):
            assert (known.parked is not None, known.interrupted) == (clean, not clean)
        assert (bool(memory.stage_known.way), memory.tilt_known.resting_gap_mm is not None) == (clean, clean)


def test_a_zero_found_without_the_scale_is_not_stored(assembly):
    assembly.tilt.blind = True
    assert stored(assembly).scale_zero_counts is None


def test_all_that_is_stored_is_taken_up_again_but_the_references_wait_for_their_check(assembly):
    assembly.asked = Goal("", 1.0, None, 0.0)
    memory = stored(assembly)._replace(encoder_counts=0, scale_counts=0)
    assert stored(restored(assembly.settings, memory, in_force=True)) == memory
    anew = restored(assembly.settings, memory)
    for train, before in zip(anew.trains, assembly.trains, strict=True):
        assert (train.zero, train.witness.known.spots) == (None, before.witness.known.spots)
        assert (take_up(train), train.zero, train.witness.known.former_zero) == (True, before.zero, None)


@pytest.mark.parametrize(
    ("zero", "former", "why"), [(1.0, 2.0, ""), (None, None, ""), (None, 2.0, "it had slipped")]
)
def test_a_reference_is_not_taken_up_over_another_or_once_it_was_lost(assembly, zero, former, why):
    assembly.rotation.zero = zero
    assembly.rotation.witness.note(former_zero=former, lost_because=why)
    assert (take_up(assembly.rotation), assembly.rotation.zero) == (False, zero)
    assembly.tilt.forget_reference("it had slipped")
    assert not take_up(restored(assembly.settings, stored(assembly)).tilt)


def test_a_state_without_spots_gets_one_from_its_counts_unless_the_sensor_is_out(assembly):
    memory = stored(assembly)._replace(rotation_known=Knowledge(), stage_known=Knowledge())
    for train, before in zip(restored(assembly.settings, memory).trains, assembly.trains, strict=True):
        (spot,) = train.witness.known.spots
        assert spot[:2] == pytest.approx((before.position, before.position - before.lead.hall), abs=0.003)
    blind = restored(assembly.settings, memory._replace(out_of_service=(("encoder", "cut"),)))
    assert blind.rotation.witness.known.spots == ()


@pytest.mark.parametrize(
    ("table", "values", "axis"),
    [("clutch", {"period_deg": 12.0}, "rotation"), ("homing", {"stop_mm": -36.1}, "tilt")],
)
def test_new_settings_void_the_reference_that_rests_on_them_but_end_no_doubt(assembly, table, values, axis):
    getattr(assembly, axis).witness.note(doubt="odd")
    settings, memory = changed(assembly.settings, table, **values), stored(assembly)
    anew = restored(settings, memory, in_force=True)
    assert ([train.NAME for train in anew.trains if not train.referenced], anew.target) == ([axis], None)
    assert getattr(anew, axis).witness.known == Knowledge(
        doubt="odd", lost_because="its settings have changed"
    )
    hint = TiltKnowledge(stop_hall_mm=assembly.tilt.known.stop_hall_mm)
    assert anew.tilt.known == (hint if axis == "tilt" else assembly.tilt.known)
    assert restored(settings, memory._replace(tilt_basis=(), clutch_basis=()), in_force=True).referenced


@pytest.mark.parametrize(("stage_mm", "name"), [(-34.004, "cassegrain"), (-34.01, ""), (-33.99, "")])
def test_a_target_loses_a_name_that_now_means_another_place(assembly, stage_mm, name):
    memory = stored(assembly)
    target = memory.target._replace(name="cassegrain", stage_mm=stage_mm)
    assert restored(assembly.settings, memory._replace(target=target)).target.name == name


def test_new_settings_keep_all_that_was_measured_and_the_ramp_that_the_drives_have(assembly):
    assembly.tilt.tracker.wild_samples = 3
    anew = rebuilt(assembly, changed(assembly.settings, "tilt", quick_stop_mm_s2=50.0, hold_um=4.0), {})
    assert (anew.tilt.lead.spec.quick_stop, anew.tilt.windows.hold, anew.tilt.tracker.wild_samples) == (
        10,
        0.004,
        3,
    )
    assert (anew.referenced, anew.target, anew.tilt.estimator.started) == (True, assembly.target, False)
    kept = [(anew, assembly, "clutch_curve homing inhibit"), (anew.tilt, assembly.tilt, "scale")]
    kept += [
        (*pair, "estimator overrun health switches")
        for pair in zip(anew.trains, assembly.trains, strict=True)
    ]
    kept += [(*pair, "count response friction") for pair in zip(anew.motors, assembly.motors, strict=True)]
    assert all(getattr(new, name) is getattr(old, name) for new, old, names in kept for name in names.split())


@pytest.mark.parametrize(
    ("part", "lost"), [("encoder", "rotation"), ("scale", "tilt"), ("tilt_low_switch", None)]
)
def test_a_sensor_that_leaves_the_service_takes_its_reference_along(assembly, part, lost):
    for train in assembly.trains:
        train.witness.note(checked=(0.0, 1.0))
    anew = rebuilt(assembly, assembly.settings, {part: "cut"})
    assert (anew.target is None, anew.tilt.switches is assembly.tilt.switches) == (bool(lost), False)
    for train in anew.trains:
        assert (train.referenced, bool(train.witness.known.checked)) == (lost != train.NAME,) * 2
