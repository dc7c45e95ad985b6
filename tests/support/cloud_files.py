"""One small cloud in each form, written without our own writers."""

import struct

import laspy
import numpy as np
from pyproj import CRS

XYZ = np.random.default_rng(0).uniform(0, 50, (300, 3)).round(3) + np.array([412e3, 3985e3, 312])
TIMES = 3e5 + np.arange(300) / 8
TEXT = "".join(f"{x:.3f} {y:.3f} {z:.3f} {t}\r\n" for (x, y, z), t in zip(XYZ, TIMES, strict=True))
COLUMNS = np.column_stack([XYZ, TIMES])


def ply(form, count=300, kind="double"):
    fields = "".join(f"property {kind} {name}\r\n" for name in ("x", "y", "z", "scalar_GpsTime"))
    faces = "element face 0\r\nproperty list uchar int vertex_indices\r\n"
    start = f"ply\r\nformat {form} 1.0\r\nelement vertex {count}\r\n"
    return f"{start}{fields}{faces}end_header\r\n".encode()


def pcd(form, count=300):
    fields = "FIELDS x y z timestamp\nSIZE 8 8 8 8\nTYPE F F F F\nCOUNT 1 1 1 1\n"
    return f"# .PCD v0.7\nVERSION 0.7\n{fields}POINTS {count}\nDATA {form}\n".encode()


def lzf(data):
    """As literals alone, which is valid."""
    parts = [data[at : at + 32] for at in range(0, len(data), 32)]
    packed = b"".join(bytes([len(part) - 1]) + part for part in parts)
    return struct.pack("<II", len(packed), len(data)) + packed


def las(path, count=300):
    header = laspy.LasHeader(version="1.2", point_format=1)
    header.scales, header.offsets = [0.001] * 3, XYZ[0]
    header.add_extra_dim(laspy.ExtraBytesParams("range", "f4"))
    header.add_crs(CRS.from_epsg(32654))
    cloud = laspy.LasData(header)
    cloud.xyz, cloud.gps_time, cloud["range"] = XYZ, TIMES, np.arange(300)
    cloud.write(path)
    data = path.read_bytes()
    return data[:107] + struct.pack("<I", count) + data[111:]


FORMS = {
    "ascii.ply": lambda _, n: ply("ascii", n, "float") + TEXT.encode(),
    "big.ply": lambda _, n: ply("binary_big_endian", n) + COLUMNS.astype(">f8").tobytes(),
    "ascii.pcd": lambda _, n: pcd("ascii", n) + TEXT.encode(),
    "binary.pcd": lambda _, n: pcd("binary", n) + COLUMNS.tobytes(),
    "packed.pcd": lambda _, n: pcd("binary_compressed", n) + lzf(COLUMNS.T.tobytes()),
    "a.las": las,
    "a.laz": las,
}
