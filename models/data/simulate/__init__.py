"""The papers' data-generating processes, one file a paper."""
