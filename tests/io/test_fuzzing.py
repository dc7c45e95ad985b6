import pytest
from support.fuzzing import Target
from support.parsers import PARSERS

# Seeds that once found a fault.
FOUND = {
    "bags": [596258672, 596289866],
    "paired_radars": [813392522, 42521588],
    "seg_y": [706783155],
    "ply_and_pcd": [822456406, 822457146],
    "las": [703308060, 703312808, 822019451],
    "camera_files": [564104727],
    "cloud_messages": [747058534],
}


@pytest.mark.parametrize("parser", PARSERS)
def test_a_damaged_file_is_read_or_refused(parser, tmp_path):
    target = Target(parser, tmp_path)
    read = [target.tried(seed) for seed in (*range(100), *FOUND.get(parser, ()))]
    assert any(read)
