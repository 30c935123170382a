"""Conservative estimates of excursion sets from a few runs of an expensive simulator."""

__version__ = "0.1.0"
