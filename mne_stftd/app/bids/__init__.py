"""The BIDS app: from a dataset to derivatives and reports."""
