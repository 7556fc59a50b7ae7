import cv2
import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.io.camera_info import read_camera_info

LENS = Intrinsics(640, 480, 510.0, 512.5, 322.0, 238.0, "plumb_bob", (-0.2, 0.05, 1e-3, -2e-5, 0))
YAML = """\
image_width: 640
image_height: 480
camera_name: eye
camera_matrix:
  rows: 3
  cols: 3
  data: [510.     ,   0.     , 322.     ,
           0.     , 512.5    , 238.     ,
           0.     ,   0.     ,   1.     ]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.2, 0.05, 0.001, -2e-05, 0]
projection_matrix:
  rows: 3
  cols: 4
  data: [470, 0, 320, 0, 0, 490, 240, 0, 0, 0, 1, 0]
"""
INI = """\
# oST version 5.0 parameters

[image]
width
640
height
480

[narrow_stereo]
camera matrix
510 0 322
0 512.5 238
0 0 1

distortion
-0.2 0.05 0.001 -2e-05 0

projection
470 0 320 0
0 490 240 0
0 0 1 0
"""
MESSAGE = """\
header:
  frame_id: eye
height: 480
width: 640
distortion_model: "plumb_bob"
D: [-0.2, 0.05, 0.001, -2.0e-05, 0.0]
K: [510.0, 0.0, 322.0, 0.0, 512.5, 238.0, 0.0, 0.0, 1.0]
binning_x: 0
roi: {height: 0, width: 0}
---
"""


@pytest.mark.parametrize("text", [YAML, INI, MESSAGE, "\ufeff" + INI.replace("\n", "\r\n")])
def test_each_form_gives_the_raw_pictures_lens_not_the_projection(tmp_path, text):
    (tmp_path / "camera").write_bytes(text.encode())
    assert read_camera_info(tmp_path / "camera") == LENS


def test_opencvs_own_file_is_read(tmp_path):
    file = cv2.FileStorage(str(tmp_path / "camera.yml"), cv2.FILE_STORAGE_WRITE)
    file.write("image_width", 640)
    file.write("image_height", 480)
    file.write("camera_matrix", LENS.matrix)
    file.write("distortion_coefficients", np.array([LENS.distortion]))
    file.release()
    assert read_camera_info(tmp_path / "camera.yml") == LENS


def test_real_files_are_read(shared):
    ros = read_camera_info(shared / "camera/camera_info.yaml")
    assert (ros.size, ros.fy, ros.distortion[:2]) == ((640, 480), 1169.01, (-1.04482, 1.59252))
    gen3 = read_camera_info(shared / "camera/gen3_1280x720.ini")
    assert (gen3.size, gen3.fx, gen3.cy) == ((1280, 720), 1297.672904, 238.280325)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (YAML.replace("image_height: 480\n", ""), "no image_height"),
        (YAML.replace("512.5", "wide"), "camera_matrix must be 9 numbers"),
        (YAML.replace("510.", "0."), "not calibrated"),
        (YAML.replace("640", "320"), "another resolution"),
        (YAML[:120], "line .*neither YAML nor"),
        (INI.replace("510 0 322\n0 512.5 238\n0 0", "510 0 0\n0 512.5 0\n322 238"), "row by row"),
        (INI.replace("512.5", "5l2.5"), "line 12: .* not all numbers"),
        (INI + INI, "comes twice"),
        (MESSAGE.replace("binning_x: 0", "binning_x: 2"), "binned"),
        ("image_width: !!python/object/apply:os.getpid []", "must be one number"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, text, message):
    (tmp_path / "camera").write_text(text)
    with pytest.raises(InputError, match=rf"camera\b.*{message}"):
        read_camera_info(tmp_path / "camera")
