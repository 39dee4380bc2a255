"""The mathematics: arrays in, frozen dataclasses out. No files, printing, pandas or specs."""
