"""Public recordings, which are downloaded once."""

from .arithmetic_bids import arithmetic_to_bids
from .recordings import fetch_arithmetic, fetch_eeglab, fetch_motor

__all__ = ["arithmetic_to_bids", "fetch_arithmetic", "fetch_eeglab", "fetch_motor"]
