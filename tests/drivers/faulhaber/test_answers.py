"""One drive with no line: what it says next, and what it makes of each answer that the test chooses."""

from dataclasses import replace

import pytest

from drivers.common.config import MotorData
from drivers.faulhaber import checks, setup
from drivers.protocols import DriveProblem
from tests.drivers.faulhaber.puppet import Puppet
from tests.drivers.parts import CONFIG, HOLD, OFF, both_ways, run_at


def driven(rpm=1000, **held):
    puppet = Puppet(**held).ready()
    assert f"V{rpm}" in puppet.run(run_at(rpm))
    return puppet


@both_ways
def test_mark_current_power_and_fence_are_confirmed_before_the_first_speed(way):
    heard = Puppet().ready().run(run_at(way * 1000))
    order = ["GPC", "GCC", "GCORRIDOR", "EN", "CST", "GPL" if way > 0 else "GNL", f"V{way * 1000}"]
    assert sorted(order, key=heard.index) == order


@pytest.mark.parametrize("query", ["POS", "OST", "CST", "GCORRIDOR", "GPL", "GPC", "GSP", "TEM", "GRC"])
@pytest.mark.parametrize("reply", [99_971, "OK"])
def test_one_bad_answer_is_no_fault_and_is_asked_again_after_the_mark(query, reply):
    puppet = driven()
    before = puppet.status
    puppet.lie_once(query, reply)
    assert not puppet.believed
    assert puppet.status.position_counts.value == before.position_counts.value
    heard = puppet.run(run_at(1000))
    assert heard[0] == "GCORRIDOR" and heard.index(query) < heard.index("V1000")
    assert puppet.status.ready and puppet.status.mark == before.mark and "V0" not in heard


@both_ways
@pytest.mark.parametrize(("counts", "lost"), [(1500, False), (90_000, True)])
def test_an_unlikely_count_is_believed_the_second_time_unless_it_is_impossible(way, counts, lost):
    puppet = driven(0)
    mark, puppet.held["POS"] = puppet.status.mark, way * counts
    puppet.until(lambda: puppet.status.problem or puppet.status.position_counts.value == way * counts)
    assert puppet.status.problem is (DriveProblem.COUNT_LOST if lost else None)
    assert puppet.status.position_counts.valid != lost
    assert (puppet.ready().status.mark != mark) == lost


def test_on_a_link_that_is_always_late_every_other_position_is_used():
    puppet, used = driven(), []
    for counts in (1, 2, 3, 4):
        puppet.lie_once("POS", counts, prompt=False)
        used.append(puppet.status.position_counts.value)
    assert used == [0, 2, 2, 4]


@both_ways
def test_the_current_is_a_magnitude(way):
    assert driven(GRC=way * 300).status.current_ma.value == 300


@pytest.mark.parametrize("bit", [setup.OVER_TEMPERATURE, setup.OVER_VOLTAGE])
def test_a_fault_is_believed_the_second_time_both_coming_and_going(bit):
    puppet = driven()
    for word, ready_after_one in ((bit, True), (0, False)):
        puppet.held["OST"] = word
        puppet.lie_once("OST", word)
        assert puppet.status.ready == ready_after_one
        puppet.lie_once("OST", word)
        assert puppet.status.ready != ready_after_one
    assert "V1000" not in puppet.run(run_at(1000))


def test_one_sign_of_a_stored_program_is_no_fault():
    puppet = driven()
    puppet.lie_once("OST", 1)
    assert not puppet.believed and puppet.status.ready


def test_a_power_stage_that_heat_switched_off_is_blamed_on_the_heat():
    puppet = driven()
    puppet.lie_once("CST", setup.LIMITS_ON)
    puppet.held |= {"CST": setup.LIMITS_ON, "OST": setup.OVER_TEMPERATURE}
    assert puppet.until(lambda: puppet.status.problem).status.problem is DriveProblem.OVER_TEMPERATURE


@pytest.mark.parametrize("query", ["GCORRIDOR", "GHOSP"])
@pytest.mark.parametrize("lasting", [False, True])
def test_a_resumed_count_is_given_up_only_if_a_tag_is_wrong_twice(query, lasting):
    first = Puppet().ready()
    puppet = Puppet((first.status.mark, 0), **first.held | ({query: 20} if lasting else {}))
    puppet.lie_once(query, 20)
    assert (puppet.ready().status.mark != first.status.mark) == lasting


def test_lost_answers_add_up_only_while_none_arrives():
    puppet = driven()
    for _ in range(10):
        puppet.drive.missed(puppet.now_s - 0.1, 0.1, puppet.now_s)
        puppet.step()
    assert puppet.status.ready


@both_ways
def test_after_a_lost_contact_the_fence_is_closed_and_then_armed_anew(way):
    puppet = driven(way * 1000)
    puppet.drive.lose("is gone", puppet.now_s)
    assert not puppet.status.position_counts.valid
    puppet.demand = OFF
    puppet.ready()
    assert (puppet.held["GPL"], puppet.held["GNL"], puppet.status.enabled) == (1, -1, False)
    puppet.ignored = ("LL",)
    assert f"V{way * 1000}" not in puppet.run(run_at(way * 1000))


def test_a_parked_drive_that_restarted_is_parked_again():
    puppet = Puppet().ready()
    puppet.held |= {"GCORRIDOR": 20, "GPL": 10**9}
    puppet.until(lambda: puppet.status.problem).ready()
    assert puppet.held["GPL"] == 1


@both_ways
def test_ignored_shifts_are_a_fault_only_in_a_row_and_leave_the_true_tag(way):
    puppet = driven(way * 1000)
    for direction in (way, -way, way, -way):
        puppet.held["POS"] += direction * 1200
        puppet.run(HOLD)
        tag, puppet.ignored, puppet.demand = puppet.held["GHOSP"], ("HO",), run_at(-direction * 1000)
        puppet.until(lambda: "HO" in puppet.heard).step()
        assert puppet.held["GHOSP"] == tag
        puppet.ignored = ()
        assert f"V{-direction * 1000}" in puppet.run(puppet.demand)
    assert puppet.status.ready and puppet.status.position_counts.value == 0


@both_ways
def test_a_coasting_motor_is_reported_off_in_time_and_parked_only_once_it_stands(way):
    puppet = driven(way * 1000)
    puppet.counts_per_step = way * 20
    assert "CST" not in puppet.run(OFF, 20) and puppet.status.enabled
    assert "HO" not in puppet.run(OFF) and not puppet.status.enabled
    puppet.counts_per_step = 0
    assert "HO" in puppet.run(OFF)
    assert puppet.status.position_counts.value == way * 1200


def test_a_stop_is_repeated_with_each_position():
    puppet = driven()
    heard = puppet.run(HOLD)
    assert heard.count("V0") > 10 and not [word for word in heard if word.startswith("LL")]
    puppet.counts_per_step = 20
    puppet.run(OFF)
    assert puppet.run(OFF, 10).count("DI") >= 4


def test_a_current_limit_that_changes_all_the_time_does_not_crowd_out_the_position():
    puppet = driven(0)
    heard = [word for turn in range(40) for word in puppet.run(HOLD._replace(current_limit_ma=500 + turn), 1)]
    assert heard.count("POS") > 5 and puppet.held["GPC"] > 530


def test_a_new_current_limit_reaches_a_running_motor_without_a_pause():
    heard = driven().run(run_at(1000, current_limit_ma=700), 4)
    assert {"LPC700", "LCC700"} < set(heard) and heard.count("V1000") == 2


def test_the_blocking_is_lifted_while_asked_and_its_note_is_not_taken_for_a_restart():
    puppet = driven(IOC=5)
    puppet.run(run_at(1000, unblocked=True))
    assert puppet.held["IOC"] == 0 and puppet.status.ready
    heir = Puppet((puppet.status.mark, 0), **puppet.held).ready()
    assert (heir.held["IOC"], heir.status.mark) == (5, puppet.status.mark)
    puppet.run(run_at(1000))
    assert puppet.held["IOC"] == 5 and puppet.held["GCORRIDOR"] == heir.held["GCORRIDOR"]


def test_a_blocked_motor_is_named_until_it_is_stopped():
    puppet = driven(-1000, IOC=1)
    assert puppet.status.blocked and puppet.run(puppet.demand).count("OST") >= 5
    puppet.drive.write(HOLD, puppet.now_s)
    assert puppet.drive.stop_commands(puppet.now_s) and not puppet.status.blocked
    puppet = driven(100, IOC=1)
    puppet.counts_per_step = 25
    puppet.run(puppet.demand)
    assert puppet.run(puppet.demand).count("OST") <= 2
    assert driven().run(run_at(1000)).count("OST") <= 2


def test_a_stop_wakes_the_line_at_once():
    puppet, calls = driven(), []
    drive = puppet.drive
    drive.wakeup.pending, drive.wakeup.listener = False, lambda: calls.append(drive.agenda.due_s)
    drive.write(HOLD, puppet.now_s + 0.0001)
    assert drive.wakeup.pending and calls == [puppet.now_s + 0.0001]


@both_ways
def test_a_reversal_waits_for_standstill(way):
    puppet = driven(way * 1000)
    puppet.counts_per_step = way * 100
    puppet.run(puppet.demand)
    assert set(puppet.run(run_at(-way * 1000))) == {"V0", "POS"}
    puppet.counts_per_step = 0
    assert f"V{-way * 1000}" in puppet.run(puppet.demand)
    assert puppet.status.position_counts.value == way * 8000


@both_ways
def test_a_speed_whose_position_was_lost_still_forbids_a_shift(way):
    puppet = driven(way * 50)
    puppet.held["POS"] = way * 1500
    puppet.run(HOLD)
    puppet.demand = run_at(way * 1000)
    puppet.until(lambda: f"V{way * 1000}" in puppet.heard, POS="OK")
    assert "HO" not in puppet.run(run_at(-way * 1000), 4)


def test_a_shift_that_is_always_ignored_is_a_fault():
    puppet = driven()
    puppet.held["POS"], puppet.ignored = 1500, ("HO",)
    puppet.run(HOLD)
    puppet.demand = run_at(-1000)
    assert "(HO)" in puppet.until(lambda: puppet.status.problem).status.detail
    assert puppet.heard.count("HO") == 3 and "V-1000" not in puppet.heard


@both_ways
def test_an_old_demand_first_stops_rolling_the_fence_and_then_the_motor(way):
    puppet = driven(way * 1000)
    puppet.run(None, 12)
    assert not [word for word in puppet.run(None) if word.startswith(("LL", "V0"))]
    assert "V0" in puppet.run(None, 10)


@both_ways
def test_no_speed_is_sent_without_room(way):
    assert f"V{way * 1000}" not in driven(way * 1000).run(run_at(way * 1000, 0))


def test_a_drive_at_rest_gets_no_power_and_its_mark_is_read_before_each_position():
    puppet = Puppet(IOC=1).ready()
    heard = puppet.run(OFF._replace(unblocked=True), 120)
    assert all(heard[index - 1] == "GCORRIDOR" for index, word in enumerate(heard) if word == "POS")
    assert "POS" in heard and not {"EN", "HB0"} & set(heard) and puppet.held["GPC"] == 100


def test_a_drive_without_blocking_keeps_its_mark_when_asked_to_lift_it():
    assert "HB0" not in driven().run(run_at(1000, unblocked=True))


@pytest.mark.parametrize("demand", [OFF._replace(current_limit_ma=700), HOLD._replace(current_limit_ma=0)])
def test_the_current_limit_is_the_one_demanded(demand):
    puppet = Puppet().ready()
    puppet.run(demand)
    assert puppet.held["GPC"] == puppet.held["GCC"] == demand.current_limit_ma


def test_a_demand_made_before_the_set_up_gets_power_only_after_it():
    puppet = Puppet()
    puppet.demand = run_at(1000)
    assert "EN" not in puppet.ready().heard and "LPC100" not in puppet.heard
    assert "V1000" in puppet.run(puppet.demand)


@both_ways
def test_a_motor_found_turning_is_told_to_stop_and_named_if_it_keeps_on(way):
    puppet = Puppet()
    puppet.counts_per_step = way * 100
    puppet.run(OFF, 60)
    assert set(puppet.run(OFF)) == {"V0", "DI", "POS"}
    assert "keeps turning" in puppet.until(lambda: puppet.status.problem).status.detail
    assert puppet.now_s > 5


def test_a_new_contact_starts_from_the_beginning_and_takes_the_count_as_found():
    puppet = driven()
    mark = puppet.status.mark
    puppet.lie_once("GRC", "OK")
    puppet.now_s += 0.5
    puppet.drive.missed(puppet.now_s - 0.5, 1, puppet.now_s)
    assert puppet.status.problem is DriveProblem.NO_LINK
    puppet.held["POS"] = 900_000
    assert [puppet.step() for _ in range(3)] == ["GSER", "GCORRIDOR", "GHOSP"]
    assert (puppet.ready().status.position_counts.value, puppet.status.mark) == (900_000, mark)


@pytest.mark.parametrize(
    ("query", "reply", "problem"),
    [("GSP", 9000, "SETTING_REFUSED"), ("OST", 1, "SETTING_REFUSED"), ("GCORRIDOR", 20, "COUNT_LOST")],
)
def test_bad_news_that_lasts_stops_the_motor(query, reply, problem):
    puppet = driven()
    puppet.held[query] = reply
    assert puppet.until(lambda: puppet.status.problem).status.problem.name == problem
    assert puppet.run(puppet.demand, 1)[0] == "V0"


def test_another_drive_is_refused_at_the_second_hearing_even_while_the_first_was_hot():
    puppet = Puppet(config=replace(CONFIG, serial_number="7"))
    puppet.lie_once("GSER", 8)
    assert puppet.status.problem is None and puppet.ready().status.identity == "MCBL 7"
    puppet.held["OST"] = setup.OVER_TEMPERATURE
    puppet.until(lambda: puppet.status.problem)
    puppet.held |= {"GSER": 8, "GCORRIDOR": 20}
    puppet.until(lambda: puppet.status.problem is DriveProblem.WRONG_DRIVE)


def test_motor_data_are_written_if_configured_and_else_judged():
    config = replace(CONFIG, motor=MotorData(resistance_mohm=900), data_sheet=MotorData(475, 900, 4))
    puppet = Puppet(config=config, GKN=700).ready()
    assert puppet.held["GRM"] == 900 and "GRM" in puppet.heard and None not in puppet.heard
    assert "KN700" in puppet.status.warning


def test_one_wrong_reading_of_the_blocking_is_never_written_back():
    puppet = Puppet(IOC=0x0101)
    puppet.lie_once("IOC", 0x0107)
    puppet.ready().run(HOLD._replace(unblocked=True))
    assert "HB1" in puppet.run(HOLD) and puppet.status.ready
    assert "HB1" not in puppet.run(HOLD)


def test_one_answer_that_looks_like_a_note_writes_no_blocking():
    lifted = driven(IOC=5)
    lifted.run(HOLD._replace(unblocked=True))
    puppet = Puppet()
    puppet.lie_once("GCORRIDOR", lifted.held["GCORRIDOR"])
    assert "HB5" not in puppet.ready().heard


def test_the_blocking_can_be_configured_off():
    assert Puppet(config=replace(CONFIG, hard_blocking=False), IOC=5).ready().held["IOC"] == 0


def test_a_new_current_limit_that_was_lost_on_the_way_is_sent_again():
    puppet = driven()
    puppet.ignored, puppet.demand = ("LPC", "LCC"), run_at(1000, current_limit_ma=700)
    puppet.until(lambda: "LPC700" in puppet.heard).ignored = ()
    puppet.run(puppet.demand)
    assert puppet.held["GPC"] == puppet.held["GCC"] == 700 and puppet.status.ready


def test_a_late_position_is_asked_again_at_once():
    puppet = driven()
    puppet.lie_once("POS", 0, prompt=False)
    assert puppet.run(puppet.demand, 1) == ["POS"]


@pytest.mark.parametrize("query", ["GSP", "GCORRIDOR"])
def test_the_note_of_a_lifted_blocking_excuses_no_other_wrong_answer(query):
    puppet = driven(IOC=5)
    puppet.run(HOLD._replace(unblocked=True))
    puppet.demand, note = HOLD, puppet.held["GCORRIDOR"]
    puppet.until(lambda: puppet.status.problem, **{query: note})


def test_a_lost_answer_in_the_set_up_repeats_that_step_alone():
    puppet = Puppet()
    puppet.lie_once("GAC", "OK")
    assert puppet.run(OFF, 1) == ["AC100", "GAC"]


def test_a_lost_greeting_repeats_nothing_of_the_contact_before():
    puppet = driven()
    puppet.drive.request(puppet.now_s)
    puppet.drive.lose("is gone", puppet.now_s)
    puppet.drive.missed(puppet.now_s, 0.1, puppet.now_s)
    assert puppet.step() == "GSER"


def test_a_shift_that_is_never_heard_of_costs_the_mark():
    puppet = driven()
    mark, puppet.held["POS"] = puppet.status.mark, 1500
    puppet.run(HOLD)
    puppet.drive.write(run_at(-1000), puppet.now_s)
    assert "HO" in puppet.drive.request(puppet.now_s)
    puppet.drive.lose("is gone", puppet.now_s)
    assert puppet.ready().status.mark != mark


# When the next query is due


def test_a_running_drive_is_greeted_again_at_once_and_an_absent_one_after_a_pause():
    puppet = driven()
    for pause_s in (0, 0.2):
        puppet.drive.lose("is gone", puppet.now_s)
        assert puppet.drive.agenda.due_s == puppet.now_s + pause_s


@pytest.mark.parametrize("demand", [run_at(1000), OFF])
def test_a_demand_that_comes_during_the_last_query_of_a_cycle_is_not_left_waiting(demand):
    puppet = driven()
    puppet.run(HOLD)
    puppet.lie_once("POS", 0)
    drive, now_s = puppet.drive, puppet.now_s
    query = drive.request(now_s)[-1]
    drive.write(demand, now_s)
    assert drive.answer(str(puppet.held.get(query, 0)), now_s, True, now_s + 0.001)
    assert drive.agenda.due_s == now_s + 0.001


def pauses_s(puppet, demand, steps):
    """How long the line may rest after each answer."""
    return [(puppet.run(demand, 1), puppet.drive.agenda.due_s - puppet.now_s)[1] for _ in range(steps)]


def test_a_set_up_and_a_start_go_on_without_a_pause():
    puppet = Puppet()
    while not puppet.status.ready:
        assert pauses_s(puppet, OFF, 1) == [0] or puppet.status.ready
    puppet.run(OFF, 3)
    while "V1000" not in puppet.heard:
        assert pauses_s(puppet, run_at(1000), 1) == [0]


def test_a_parked_drive_is_asked_seldom_unless_its_motor_is_turned():
    puppet = Puppet().ready()
    assert sorted(pauses_s(puppet, OFF, 12))[-4:-2] == [0, pytest.approx(0.1)]
    puppet.counts_per_step = 10
    puppet.run(OFF)
    assert max(pauses_s(puppet, OFF, 8)) < 0.02


@pytest.mark.parametrize("rpm", [0, 1000])
def test_without_new_demands_a_powered_drive_is_still_asked_in_every_cycle(rpm):
    puppet = driven(rpm)
    puppet.run(None, 4)
    assert sorted(pauses_s(puppet, None, 4)) == pytest.approx([0, 0, 0.01, 0.01])


def test_only_a_demand_for_a_new_cycle_wakes_the_line():
    puppet, woken = driven(), []
    puppet.lie_once("POS", 0)
    for delay_s in (0.0, 0.01):
        puppet.drive.wakeup.pending = False
        puppet.drive.write(puppet.demand, puppet.now_s + delay_s)
        woken.append(puppet.drive.wakeup.pending)
    assert woken == [False, True]


def test_a_refusal_replaces_a_lost_link_as_the_drives_problem():
    puppet = Puppet().ready()
    puppet.drive.lose("is silent", puppet.now_s)
    puppet.ignored, puppet.held["GSP"] = ("SP",), 9
    puppet.until(lambda: puppet.status.problem is not DriveProblem.NO_LINK)
    assert puppet.status.problem is DriveProblem.SETTING_REFUSED


def test_after_a_new_contact_hard_blocking_is_lifted_anew():
    puppet, unblocked = Puppet(IOC=5).ready(), HOLD._replace(unblocked=True)
    assert "HB0" in puppet.run(unblocked)
    puppet.drive.lose("is silent", puppet.now_s)
    puppet.demand = OFF
    puppet.until(lambda: puppet.held["IOC"] == 5)
    assert not puppet.drive._blocking.lifted
    assert "HB0" in puppet.ready().run(unblocked)


def test_a_new_mark_is_whole_before_the_fence_is_closed():
    puppet = Puppet().ready()
    assert next(each for each in puppet.heard if each.startswith(("HOSP", "LL"))).startswith("HOSP")


@pytest.mark.parametrize(("on", "refused"), [(True, True), (False, False)])
def test_the_position_loop_matters_only_with_the_power_on(on, refused):
    step = setup.Step("CST", expect=setup.LIMITS_ON | setup.ENABLED * on)
    assert (checks.relevant_bits(step, step.expect | setup.POSITION_LOOP) != step.expect) is refused
