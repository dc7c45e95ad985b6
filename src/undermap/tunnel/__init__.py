"""Two inspections of a tunnel aligned by their joints, and what moved. See docs/tunnel.md."""

from undermap.errors import require_extra

require_extra("tunnel", "laspy", "lazrs")

from undermap.tunnel.job import compare_inspections  # noqa: E402
from undermap.tunnel.records import Joint, Kind, Patch, Ring, TunnelComparison  # noqa: E402
from undermap.tunnel.settings import TunnelSettings  # noqa: E402

__all__ = [
    "Joint",
    "Kind",
    "Patch",
    "Ring",
    "TunnelComparison",
    "TunnelSettings",
    "compare_inspections",
]
