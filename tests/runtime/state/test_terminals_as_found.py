import shutil
from pathlib import Path

import pytest

from controller.runtime.errors import StartError
from controller.runtime.scan.terminals import terminals_config
from controller.runtime.state.terminals_as_found import AsFound
from controller.settings.errors import SettingsError
from controller.settings.files.loading import load_settings
from drivers.ethercat import BusError, Frame
from drivers.ethercat.lasting import Held

SAMPLE = Path(__file__).parents[2] / "compatibility/files/terminals-as-found-v1.json"
OURS = Held("EL5001", None, Frame().values())


def test_the_first_values_stay_until_they_are_given_back(tmp_path):
    record = AsFound(tmp_path)
    shutil.copy(SAMPLE, record.path)
    record.keep(OURS)
    encoder, scale = record.load()
    assert Frame.of(encoder.values) == Frame(30, 29, True, 250, "binary")
    assert scale.values[0x0E] == 1
    record.clear()
    record.keep(OURS)
    assert record.load() == [OURS]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_record_that_was_mended_in_any_editor_opens(tmp_path, encoding):
    record = AsFound(tmp_path)
    record.path.write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    assert [each.terminal for each in record.load()] == ["EL5001", "EL5101"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "upgrade"),
        ("]", "", "damaged"),
        ("EL5101", "EL9999", "damaged"),
        ('"8010:09": 4', '"8010:09": 256', "damaged"),
        ('"8010:09": 4', '"8010:09": "4"', "damaged"),
        ('"8010:09": 4,', "", "damaged"),
    ],
)
def test_a_record_that_cannot_be_used_forbids_a_change_and_is_left_alone(tmp_path, old, new, cause):
    record, text = AsFound(tmp_path), SAMPLE.read_text().replace(old, new)
    record.path.write_text(text)
    with pytest.raises(BusError, match=cause):
        record.keep(OURS)
    assert record.path.read_text() == text


def test_a_frame_that_cannot_work_is_refused():
    with pytest.raises(SettingsError, match=r"too few for encoder_data_bits \(29\) and encoder_status_bit"):
        load_settings(None, ["ethercat.encoder_status_bit=true"])
    with pytest.raises(StartError, match="tell all angles apart"):
        terminals_config(load_settings(None, ["ethercat.encoder_data_bits=20"]))
