"""What a job did, written after all its files, so that only whole work counts."""

import hashlib
import json
import platform
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...io.paths import write_text
from .layout import File

ENDING = "provenance.json"

_LARGEST_HASHED = 2**28
_PACKAGES = ("mne", "mne-bids", "numpy", "scipy", "nilearn")


@dataclass(frozen=True)
class Record(File):
    """A file of provenance in the output folder."""

    @property
    def content(self) -> dict[str, Any]:
        """What it says, or nothing if it is absent or damaged."""
        try:
            content = json.loads(self.path.read_bytes())
        except (OSError, ValueError):
            return {}
        return content if isinstance(content, dict) and "Outputs" in content else {}

    def is_whole(self) -> bool:
        """Whether all its files are there as they were written."""
        return bool(content := self.content) and all(
            (path := self.path.with_name(name)).is_file()
            and path.stat().st_size == size
            for name, size in content["Outputs"].items()
        )

    def is_done(self, fingerprint: str) -> bool:
        """Whether the job succeeded with the same input and options."""
        content = self.content
        return (
            self.is_whole()
            and content["Fingerprint"] == fingerprint
            and not content["Errors"]
        )

    def write(self, content: dict[str, Any], outputs: Iterable[Path]) -> None:
        """Finish the job."""
        sizes = {path.name: path.stat().st_size for path in outputs}
        write_json(self.path, content | {"Outputs": sizes, "Versions": versions()})


def current_records(out: Path, subject: str = "*") -> list[Record]:
    """Give the records, less those whose recordings a later job has used otherwise."""
    paths = out.glob(f"sub-{subject}/**/sub-*_desc-*_{ENDING}")
    records = []
    taken: set[tuple[str, str, str]] = set()
    for path in sorted(paths, key=lambda own: (-own.stat().st_mtime_ns, own)):
        if content := (record := Record(out, path)).content:
            claims = {
                (content["Analysis"], record.datatype, own)
                for own in content["Recordings"]
            }
            if not claims & taken:
                records.append(record)
                taken |= claims
    return sorted(records, key=lambda own: own.path)


def fingerprint(settings: Any, paths: Iterable[Path]) -> str:
    """Sum up options and files. Only a very large file is judged by its date."""
    digest = hashlib.sha256(
        json.dumps([__version__, settings], sort_keys=True).encode()
    )
    for given in paths:
        for path in sorted(given.rglob("*")) if given.is_dir() else [given]:
            digest.update(path.name.encode())
            if not path.is_file():
                continue
            if (facts := path.stat()).st_size > _LARGEST_HASHED:
                digest.update(f"{facts.st_size} {facts.st_mtime_ns}".encode())
            else:
                with path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def versions() -> dict[str, str]:
    """Give those of the software that shapes the results."""
    own = {"mne-stftd": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write an object, whole or not at all."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")
