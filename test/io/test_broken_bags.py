"""Bags whose recorder was killed, bags that lack their metadata, and the bags of ROS 1."""

import gc
import shutil
import sqlite3
import struct
import tempfile
import tracemalloc
import zlib
from contextlib import closing

import numpy as np
import pytest

import dq_slam
from dq_slam.io._bags import Bag, write_bag
from dq_slam.mapping.messages import ODOMETRY, encode_odometry
from dq_slam.mapping.model import Settings

rosbag1 = pytest.importorskip("rosbags.rosbag1")
rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")
lz4 = pytest.importorskip("lz4.frame")
try:
    from compression import zstd
except ImportError:
    try:
        from backports import zstd
    except ImportError:
        import zstandard as zstd

TYPES = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
PACK = {"": bytes, "zstd": zstd.compress, "lz4": lz4.compress}
MAGIC = b"\x89MCAP0\r\n"
STORAGES = pytest.mark.parametrize("storage", ["mcap", "sqlite3"])


def noise(count, size=12, first=0):
    """Times and payloads. Like CDR, these start with a zero."""
    random = np.random.default_rng(first)
    return [(first + k + 1, b"\0" + random.bytes(size)) for k in range(count)]


def heard(path):
    bag = Bag(path, Settings())
    first, second = ([(each.time, each.data) for each in bag.messages()] for _ in range(2))
    assert first == second and bag.count == len(first)
    return first


def state(folder):
    files = {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in folder.iterdir()}
    return files, folder.stat().st_mtime_ns


def recorded(folder, messages, storage, mode=None):
    plugin = rosbag2.StoragePlugin[storage.upper()]
    writer = rosbag2.Writer(folder, version=8, storage_plugin=plugin)
    if mode:
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer:
        edges = writer.add_connection("/edges", ODOMETRY, typestore=TYPES)
        for time, data in messages:
            writer.write(edges, time, data)
    (file,) = (file for file in folder.iterdir() if file.name != "metadata.yaml")
    return file


def record(opcode, *fields):
    body = b"".join(
        struct.pack("<I", len(f)) + f.encode() if isinstance(f, str) else f for f in fields
    )
    return struct.pack("<BQ", opcode, len(body)) + body


def mcap(messages, compression, each=3):
    """An MCAP file with no summary, and the offset at which each message is surely whole."""
    data, ends = MAGIC + record(1, "ros2", "test"), []
    records = record(3, b"\1\0", ODOMETRY, "ros2msg", "") + record(
        4, b"\1\0\1\0", "/edges", "cdr", ""
    )
    for start in range(0, len(messages), each):
        group, inside = messages[start : start + each], []
        for time, payload in group:
            records += record(5, struct.pack("<HIQQ", 1, 0, time, time), payload)
            inside.append(len(records))
        if compression is None:
            data += records
        else:
            times, packed = [time for time, _ in group], PACK[compression](records)
            head = struct.pack("<QQQI", min(times), max(times), len(records), zlib.crc32(records))
            data += record(6, head, compression, struct.pack("<Q", len(packed)), packed)
        ends += [len(data) - (0 if compression else len(records) - end) for end in inside]
        records = b""
    return data + record(15, bytes(4)) + record(2, bytes(20)) + MAGIC, ends


@pytest.mark.parametrize("compression", [None, "", "zstd", "lz4"])
def test_an_mcap_file_that_is_cut_at_any_byte(tmp_path, caplog, compression):
    messages, file = noise(4, 4), tmp_path / "run.mcap"
    data, ends = mcap(messages, compression, 2)
    for size in range(len(data)):
        file.write_bytes(data[:size])
        caplog.clear()
        whole = sum(end <= size for end in ends)
        try:
            read = heard(file)
        except dq_slam.GraphError as error:
            assert not whole and not caplog.messages
            assert f"{file}: cannot read the bag, since no message is readable" in str(error)
            continue
        assert read == messages[: max(whole, len(read)) if compression else whole]
        (warning,) = caplog.messages
        assert warning.startswith(f"{file}: ") and f"read {len(read)} messages" in warning
        assert ("lost no message" in warning) == (size >= ends[-1] + 9)


@pytest.mark.parametrize("compression", ["zstd", "lz4"])
def test_the_whole_blocks_of_a_cut_chunk_are_read(tmp_path, compression):
    messages = noise(400, 1000)
    (tmp_path / "run.mcap").write_bytes(mcap(messages, compression, 400)[0][:300_000])
    read = heard(tmp_path / "run.mcap")
    assert len(read) > 240 and read == messages[: len(read)]


def test_a_cut_file_is_streamed_in_the_order_of_time(tmp_path):
    messages, file = noise(400, 50_000), tmp_path / "run.mcap"
    order = np.argsort(np.arange(400) + np.random.default_rng(0).uniform(0, 9, 400))
    file.write_bytes(mcap([messages[k] for k in order], "")[0][:-50])
    tracemalloc.start()
    for got, sent in zip(Bag(file, Settings()).messages(), messages, strict=True):
        assert (got.time, got.data) == sent
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < file.stat().st_size / 3


def test_a_damaged_chunk_and_a_tail_of_zeros(tmp_path, caplog):
    messages = noise(9)
    data, ends = mcap(messages, "")
    data = data[: ends[-1]].replace(messages[4][1], bytes(13)) + bytes(5000)
    (tmp_path / "run.mcap").write_bytes(data)
    assert heard(tmp_path / "run.mcap") == messages[:3] + messages[6:]
    assert "read 6 messages, and lost 1 of its chunks" in caplog.text


@pytest.mark.parametrize("metadata", ["none", "whole", "stale", "empty"])
@pytest.mark.parametrize("last", ["cut", "header", "empty"])
def test_the_files_before_a_cut_one_are_kept(tmp_path, caplog, metadata, last):
    messages, bag = noise(9), tmp_path / "run"
    names = [f"run_{k}.mcap" for k in (8, 9, 10)]
    recorded(bag, messages[:3], "mcap").rename(bag / names[0])
    recorded(tmp_path / "next", messages[3:6], "mcap").rename(bag / names[1])
    data, ends = mcap(messages[6:], "")
    (bag / names[2]).write_bytes(data[: {"cut": ends[1] + 5, "header": 33, "empty": 0}[last]])
    listed = names if metadata == "whole" else names[:2]
    text = f"rosbag2_bagfile_information: {{relative_file_paths: {listed}}}"
    (bag / "metadata.yaml").write_text("" if metadata == "empty" else text)
    if metadata == "none":
        (bag / "metadata.yaml").unlink()
    before = state(bag)
    assert heard(bag) == messages[: 8 if last == "cut" else 6] and state(bag) == before
    (loss,) = (text for text in caplog.messages if "lost" in text)
    assert loss.startswith(f"{bag / names[2]}: ")
    assert len(caplog.messages) == 1 + (metadata != "whole")


def test_a_missing_file_and_a_stranger(tmp_path, caplog):
    bag = tmp_path / "run"
    shutil.copy(recorded(bag, noise(3), "mcap"), bag / "backup.mcap")
    text = "rosbag2_bagfile_information: {relative_file_paths: [run.mcap, run_1.mcap]}"
    (bag / "metadata.yaml").write_text(text)
    assert heard(bag) == noise(3)
    assert "run_1.mcap: it is missing" in caplog.messages[0]
    assert "backup.mcap: metadata.yaml does not list it, so it is not read" in caplog.messages[1]
    (bag / "run.mcap").unlink()
    with pytest.raises(
        dq_slam.GraphError, match=r"no message is readable.*run.mcap: it is missing"
    ):
        heard(bag)


def killed(tmp_path, mode, committed, pending):
    """A copy of a database, and of the files beside it, from the middle of a write."""
    file = recorded(tmp_path / "live", committed[:5], "sqlite3")
    insert = "INSERT INTO messages (topic_id, timestamp, data) VALUES (1, ?, ?)"
    with closing(sqlite3.connect(file)) as database:
        database.executescript(f"PRAGMA journal_mode={mode}; PRAGMA cache_size=5")
        for start in range(5, len(committed), 5):
            database.executemany(insert, committed[start : start + 5])
            database.commit()
        database.executemany(insert, pending)
        shutil.copytree(file.parent, tmp_path / "run")
    return tmp_path / "run" / file.name


@pytest.mark.parametrize(("mode", "log"), [("WAL", "-wal"), ("DELETE", "-journal")])
def test_a_database_with_a_log_is_read_from_a_copy(tmp_path, caplog, monkeypatch, mode, log):
    messages = noise(120, 1000)
    file = killed(tmp_path, mode, messages[:20], messages[20:])
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    for path in *file.parent.iterdir(), file.parent:
        path.chmod(0o555)
    before = state(file.parent)
    for path in file, file.parent:
        caplog.clear()
        assert heard(path) == messages[:20]
        (warning,) = caplog.messages
        assert f"{file.name}{log}" in warning and "read 20 messages" in warning
    gc.collect()
    assert state(file.parent) == before and not any((tmp_path / "scratch").iterdir())
    file.parent.chmod(0o755)


@pytest.mark.parametrize(("size", "count"), [(-100, 15), (40, 5)])
def test_a_cut_log_gives_its_whole_writes(tmp_path, caplog, size, count):
    file = killed(tmp_path, "WAL", noise(20, 1000), [])
    log = file.with_name(f"{file.name}-wal")
    log.write_bytes(log.read_bytes()[:size])
    assert heard(file) == noise(20, 1000)[:count]
    assert ("holds no whole write" in caplog.text) == (count == 5)


def test_a_cut_database_with_a_log_gives_no_message_with_a_hole(tmp_path, caplog):
    messages = noise(20, 10_000)
    file = killed(tmp_path, "WAL", messages, [])
    file.write_bytes(file.read_bytes()[:-5000])  # into the fifth message, which the log lacks
    assert heard(file) == messages[:4] + messages[5:]
    assert "cut short" in caplog.text and "read 19 messages, and lost 1 among them" in caplog.text


def test_a_database_that_was_killed_in_a_write_with_no_log(tmp_path):
    messages = noise(120, 1000)
    read = heard(killed(tmp_path, "MEMORY", messages[:20], messages[20:]))
    assert read[:20] == messages[:20] and set(read) <= set(messages)


@pytest.mark.parametrize(("count", "size"), [(300, 100), (600, 2100), (20, 10_000)])
def test_a_cut_database_gives_every_row_on_its_whole_pages(tmp_path, caplog, count, size):
    messages = noise(count, size, 10**18)
    file = recorded(tmp_path / "run", messages, "sqlite3")
    data = file.read_bytes()
    for cut in len(data) - 1, *np.random.default_rng(0).integers(len(data) // 2, len(data), 3):
        file.write_bytes(data[:cut])
        caplog.clear()
        pages = data[: cut // 4096 * 4096]
        whole = [m for m in messages if m[1][:16] in pages and m[1][-16:] in pages]
        assert heard(file.parent) == whole
        (warning,) = caplog.messages
        assert f"{file}: it is cut short at byte {cut}; read {len(whole)} messages" in warning
    for cut in 0, 10, 50, 4096, 9000:
        file.write_bytes(data[:cut])
        with pytest.raises(dq_slam.GraphError, match="no message is readable"):
            dq_slam.load(file)


@STORAGES
def test_a_compressed_file_that_is_cut(tmp_path, caplog, storage):
    messages = noise(600, 1000)
    file = recorded(tmp_path / "run", messages, storage, "FILE")
    data = file.read_bytes()
    with zstd.open(file, "rb") as packed:
        plain = packed.read()
    assert heard(file.parent) == messages and not caplog.messages
    file.write_bytes(data[: len(data) * 3 // 4])
    read = heard(file.parent)
    assert len(read) > 300 and read == messages[: len(read)]
    (warning,) = caplog.messages
    assert warning.startswith(f"{file}: its compressed data breaks off")
    file.with_suffix("").write_bytes(plain)  # the recorder removes it only when it is compressed
    assert heard(file.parent) == messages and len(caplog.messages) == 1


@STORAGES
def test_compressed_messages_need_no_metadata(tmp_path, storage):
    step = np.array([1.0, 0, 0, 0, 0, 0, 1])
    messages = [
        (k + 1, encode_odometry(k + 1, f"{k}", f"{k + 1}", step, np.eye(6))) for k in range(3)
    ]
    file = recorded(tmp_path / "run", messages, storage, "MESSAGE")
    assert heard(file.parent) == messages
    (file.parent / "metadata.yaml").unlink()
    assert heard(file) == heard(file.parent) == messages
    np.testing.assert_allclose(dq_slam.load(file).measured, [step] * 3)


def test_a_path_that_a_uri_would_misread(tmp_path, caplog):
    recorded(tmp_path / "run", noise(3), "sqlite3")
    assert heard((tmp_path / "run").rename(tmp_path / "run #2?")) == noise(3)
    assert not caplog.messages and len(list(tmp_path.iterdir())) == 1


def ros1_bag(path, compression=None):
    """Three edges and a transform, packed by hand, with each `seq` and with leading slashes."""

    def stamped(k, parent, child):
        names = (struct.pack("<I", len(name)) + name.encode() for name in (parent, child))
        return (
            struct.pack("<III", 77, k, 5)
            + b"".join(names)
            + struct.pack("<7d", k, 0, 0, 0, 0, 0, 1)
        )

    types, writer = typesys.get_typestore(typesys.Stores.ROS1_NOETIC), rosbag1.Writer(path)
    text = "geometry_msgs/TransformStamped[] transforms"
    types.register(typesys.get_types_from_msg(text, "tf/msg/tfMessage"))
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    with writer:
        edges = writer.add_connection("edges", ODOMETRY, typestore=types)
        for topic in "/tf", "/tf_static":
            tf = writer.add_connection(topic, "tf/msg/tfMessage", typestore=types)
            writer.write(tf, 1, b"\1\0\0\0" + stamped(1, "/base_link", f"/on{topic}"))
        for k in 1, 2, 3:
            rest = np.eye(6).tobytes() + bytes(42 * 8)
            writer.write(edges, k + 1, stamped(k, f"/{k}", f"{k + 1}") + rest)
        writer.write(edges, 9, b"short")
    return path


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_a_ros_1_bag(tmp_path, caplog, compression):
    file = ros1_bag(tmp_path / "run.bag", compression)
    bag = Bag(file, Settings())
    (tf,) = (each for each in [*bag.messages()] if each.topic == "/tf")
    (sent,) = TYPES.deserialize_cdr(tf.data, tf.type).transforms
    assert (sent.header.frame_id, sent.child_frame_id) == ("base_link", "on/tf")
    assert (sent.header.stamp.sec, sent.header.stamp.nanosec) == (1, 5)
    assert len([*bag.messages()]) == 5
    assert caplog.messages == [f"{file}: left out 1 messages on /edges that do not fit their type"]
    for path in file.rename(tmp_path / "run.bag.active"), tmp_path:
        graph = dq_slam.load(path)
        assert list(graph.keys) == ["1", "2", "3", "4"]
        np.testing.assert_allclose(graph.measured[:, 0], [1, 2, 3])


def test_a_ros_1_bag_with_no_index(tmp_path):
    data = ros1_bag(tmp_path / "run.bag").read_bytes()
    at = data.index(b"index_pos=") + 10
    for broken in data[:at] + bytes(8) + data[at + 8 :], data[:-10], data[:5000]:
        (tmp_path / "run.bag.active").write_bytes(broken)
        with pytest.raises(dq_slam.GraphError, match=r"run `rosbag reindex run\.bag\.active`"):
            dq_slam.load(tmp_path / "run.bag.active")


@STORAGES
def test_static_transforms_are_written_latched(tmp_path, storage):
    write_bag(Bag(ros1_bag(tmp_path / "run.bag"), Settings()), tmp_path / "out", storage)
    with rosbag2.Reader(tmp_path / "out") as reader:
        offered = {each.topic: each.ext.offered_qos_profiles for each in reader.connections}
    assert [qos.durability.name for qos in offered.pop("/tf_static")] == ["TRANSIENT_LOCAL"]
    assert offered == {"/tf": [], "/edges": []}
    text = " ".join((tmp_path / "out" / "metadata.yaml").read_text().split())
    assert "durability: 1" in text  # Humble reads numbers, and no names
