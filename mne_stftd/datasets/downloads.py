"""Find a file on this machine, or download and check it."""

import os
from pathlib import Path

import pooch

from ..io.paths import FileName, as_path
from ..utils.messages import logger

VARIABLE = "MNE_STFTD_DATA"

_CHECKSUMS, _SECONDS = "SHA256SUMS.txt", 30


def fetch(
    dataset: str, remote: str, base_url: str, path: FileName | None, sha256: str | None
) -> Path:
    """Give a file, checked against ``sha256`` or else the server's own list."""
    name, given = remote.rpartition("/")[2], os.environ.get(VARIABLE)
    if given and path is None and (local := as_path(given) / dataset / name).is_file():
        return local
    root = pooch.os_cache("mne-stftd") / "data" if path is None else as_path(path)
    folder, base_url = Path(root, dataset), base_url.rstrip("/")
    if sha256 is None:
        listed = _download(f"{base_url}/{_CHECKSUMS}", None, folder / _CHECKSUMS)
        lines = listed.read_text(encoding="utf-8", errors="replace").splitlines()
        sums = {own[-1].lstrip("*"): own[0] for line in lines if (own := line.split())}
        if remote not in sums:
            listed.unlink()  # It may be a proxy's page, which must not be kept.
            raise ValueError(f"{base_url}/{_CHECKSUMS} does not list {remote}.")
        sha256 = sums[remote]
    return _download(f"{base_url}/{remote}", f"sha256:{sha256}", folder / name)


def _download(url: str, known_hash: str | None, target: Path) -> Path:
    if not target.exists():
        logger.info(f"Downloading {url} to {target.parent}.")
    quiet = pooch.get_logger()
    before, quiet.disabled = quiet.disabled, True
    try:
        downloader = pooch.HTTPDownloader(timeout=_SECONDS)
        return Path(
            pooch.retrieve(
                url, known_hash, target.name, target.parent, downloader=downloader
            )
        )
    except OSError as error:
        raise OSError(
            f"{url} could not be downloaded to {target.parent} "
            f"({type(error).__name__}). Check the connection, or put the file in the "
            f"folder {target.parent.name} of one that {VARIABLE} names."
        ) from error
    except ValueError as error:
        raise ValueError(
            f"{url} does not have its published checksum, and was deleted. Try again."
        ) from error
    finally:
        quiet.disabled = before
