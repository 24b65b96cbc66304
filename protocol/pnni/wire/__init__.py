"""Every frame, packet and message, as `construct` definitions. See docs/wire-format.md."""
