"""The PNNI protocol, with no socket, clock or file. Start at `pnni.switch.Switch`."""

# Nothing is imported here: `pnnictl` needs only the units, and must start quickly.
__version__ = "0.2.0"
