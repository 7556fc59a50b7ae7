"""Files, folders, and streams that the test serves itself."""

import os
from unittest.mock import Mock, call

import numpy as np
import pytest
from PIL import ExifTags, Image

from shelftwin.core.errors import InputError
from shelftwin.perception import sources
from shelftwin.perception.pictures import as_picture, read_picture
from shelftwin.perception.sources import open_source
from tests.cameras import network_camera

RAMP = np.tile(np.arange(0, 256, 5, dtype=np.uint8), (32, 1))  # 52 wide, 32 high
RED = np.full((48, 64, 3), (200, 30, 30), dtype=np.uint8)


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("grey.pgm", Image.fromarray(RAMP)),
        ("alpha.png", Image.fromarray(RAMP).convert("RGBA")),
        ("palette.png", Image.fromarray(RAMP).convert("P")),
        ("16 bits.png", Image.fromarray(RAMP.astype(np.uint16) * 257)),
        ("12 bits.tif", Image.fromarray(RAMP.astype(np.uint16) * 16)),
    ],
)
def test_any_depth_of_picture_is_read_as_bytes(tmp_path, name, image):
    image.save(tmp_path / name)
    assert np.array_equal(open_source(tmp_path / name).read(), np.dstack([RAMP] * 3))


def test_an_array_is_bytes_or_16_bits_and_nothing_else():
    assert np.array_equal(as_picture(RAMP.astype(np.uint16) * 4)[..., 0], RAMP)
    with pytest.raises(InputError, match="not float64"):
        as_picture(RAMP / 255)


def test_exif_turns_a_picture_only_where_the_calibration_is_of_the_turned_one(tmp_path):
    (exif := Image.Exif())[ExifTags.Base.Orientation] = 6  # to be shown turned clockwise
    Image.fromarray(RAMP).save(file := tmp_path / "phone.png", exif=exif)
    assert np.array_equal(read_picture(file, (52, 32))[..., 0], RAMP)
    assert np.array_equal(read_picture(file, (32, 52))[..., 0], np.rot90(RAMP, -1))


def test_a_file_that_is_no_whole_picture_is_named(tmp_path):
    Image.fromarray(RAMP).save(file := tmp_path / "cut.bmp")
    file.write_bytes(file.read_bytes()[:-500])
    with pytest.raises(InputError, match=r"cut\.bmp: .*cut short"):
        open_source(file)


def test_a_folder_gives_its_newest_picture_and_then_only_those_that_arrive(tmp_path, monkeypatch):
    def save(name, grey, age=0):
        Image.new("L", (32, 32), grey).save(tmp_path / name)
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))

    save("a.png", 2)
    save("b.png", 1, age=5)
    folder = open_source(tmp_path)
    assert folder.read().max() == 2
    save("during the move.png", 3)
    with monkeypatch.context() as patch:
        patch.setattr(sources, "PATIENCE", 0.1)
        with pytest.raises(InputError, match="no new picture came"):
            folder.read()
    monkeypatch.setattr(sources.time, "sleep", lambda _: save("c.png", 4))
    assert folder.read().max() == 4


@pytest.mark.parametrize("frames", [1, 15])
def test_a_stream_gives_the_cell_as_it_is_at_each_read_in_rgb(frames):
    showing = [RED]
    with network_camera(lambda: showing[-1], frames) as address:
        stream = open_source(address)
        assert stream.read() == pytest.approx(RED.astype(int), abs=6)
        showing.append(RED[..., ::-1].copy())
        assert stream.read() == pytest.approx(showing[-1].astype(int), abs=6)


def test_a_stream_that_fails_is_named_without_its_password(capfd):
    with network_camera(lambda: RED) as address, pytest.raises(InputError) as error:
        open_source(address.replace("//", "//me:secret@") + "/missing?key=secret").read()
    assert f"the camera {address}/missing gave no picture" in str(error.value)
    assert "secret" not in str(error.value) + "".join(capfd.readouterr())


def test_a_device_is_asked_for_the_calibrations_size_and_let_go(monkeypatch):
    opened = Mock(**{"return_value.read.return_value": (True, RED)})
    monkeypatch.setattr(sources.cv2, "VideoCapture", opened)
    assert open_source("2", (64, 48)).read()[0, 0].tolist() == [30, 30, 200]
    width, height = sources.cv2.CAP_PROP_FRAME_WIDTH, sources.cv2.CAP_PROP_FRAME_HEIGHT
    assert opened.mock_calls[:3] == [call(2), call().set(width, 64), call().set(height, 48)]
    assert opened.mock_calls[-1] == call().release()


@pytest.mark.parametrize(
    ("name", "message"),
    [("", "no default"), ("nowhere.png", "no such file"), ("file://a.png", "over file")],
)
def test_a_source_must_be_named_and_be_of_a_known_kind(name, message):
    with pytest.raises(InputError, match=message):
        open_source(name)
