"""Where the studies read and write."""

from __future__ import annotations

from pathlib import Path

from studies.findings import Skipped

_ROOT = Path(__file__).resolve().parents[1]
PAGE = _ROOT / "docs" / "validation.md"
REFERENCE = _ROOT / "test" / "reference"
RECORDINGS = _ROOT.parent / "shared" / "data"


def recording(name: str) -> Path:
    """A real recording. They are other people's, so the project does not hold them."""
    path = RECORDINGS / name
    if not path.exists():
        raise Skipped(f"It needs the recording {path}. The page says where that comes from.")
    return path
