"""Input past a limit is refused in little memory, and no header's word is taken for a size."""

import struct
import tracemalloc
from contextlib import closing

import pytest
import zstandard
from mcap.writer import Writer
from support.cloud_files import ply
from support.radar_files import dzt

from undermap import InputError
from undermap.io.bags import Bag, BagWriter, unpacking
from undermap.io.clouds import open_cloud
from undermap.io.columns import TIME
from undermap.io.common_topics import SOUNDING
from undermap.io.run_files import given_settings
from undermap.io.tables import read_table
from undermap.radar.formats import read_profile
from undermap.records import Sounding


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 20e6


def repeated(path, head, block, times):
    with path.open("wb") as file:
        file.writelines([head, *[block] * times])
    return path


def test_too_many_rows(tmp_path, little_memory):
    path = repeated(tmp_path / "a.csv", b"time\n", b"1750000\r\n" * 10_000, 501)
    with pytest.raises(InputError, match="5,000,000 rows"):
        read_table(path, [TIME])


def test_too_long_a_line(tmp_path, little_memory):
    path = repeated(tmp_path / "a.csv", b"time\n1\n", b"1" * 100_000, 300)
    with pytest.raises(InputError, match="line 3: longer than the limit of 100,000"):
        read_table(path, [TIME])


def test_too_many_traces(tmp_path, little_memory):
    with (tmp_path / "a.dzt").open("wb") as file:
        file.write(dzt(8))
        file.truncate(32 * 10_001_000)  # a hole, which takes no room
    with pytest.raises(InputError, match="10,000,000 traces"):
        read_profile(tmp_path / "a.dzt")


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_too_deep_a_nesting(tmp_path, suffix, little_memory):
    (path := tmp_path / f"a.{suffix}").write_text('{"a": ' * 21 + "1" + "}" * 21)
    with pytest.raises(InputError, match="nested deeper than the limit of 20"):
        given_settings(path)


def test_a_chunk_that_claims_terabytes_gives_the_messages_before_it(tmp_path, little_memory):
    with closing(BagWriter(tmp_path / "bag", {})) as bag:
        for second in range(3):
            bag.write(SOUNDING, Sounding(second, 9.0))
            bag.flush()
    data = bytearray((tmp_path / "bag/bag_0.mcap").read_bytes())
    struct.pack_into(
        "<Q", data, data.rindex(b"zstd", 0, data.rindex(b"\x28\xb5\x2f\xfd")) + 4, 2**42
    )
    (tmp_path / "a.mcap").write_bytes(data)
    damaged = Bag(tmp_path / "a.mcap")
    assert len(list(damaged.records([SOUNDING]))) == 2
    assert "cut short or corrupt" in damaged.notes[0]


def test_a_message_that_unpacks_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_RECORD_BYTES", 2_000_000)
    with (tmp_path / "a.mcap").open("wb") as file:
        mcap = Writer(file)
        mcap.start()
        mcap.add_message(mcap.register_channel("a", "cdr", 0), 0, bytes(3_000_000), 0)
        mcap.finish()
    with pytest.raises(InputError, match="over the limit of 2 MB"):
        list(Bag(tmp_path / "a.mcap").messages())


def test_a_file_that_unpacks_to_thousands_of_times_its_size(tmp_path):
    (tmp_path / "a.mcap.zstd").write_bytes(zstandard.compress(bytes(50_000_000)))
    with pytest.raises(InputError, match="unpacks to over"):
        list(Bag(tmp_path / "a.mcap.zstd").messages())


def test_too_long_a_line_of_points(tmp_path, little_memory):
    with (path := tmp_path / "a.ply").open("wb") as file:
        file.write(ply("ascii"))
        file.truncate(3_000_000_000)
    with pytest.raises(InputError, match="limit of 10,000 bytes"):
        list(open_cloud(path).chunks())
