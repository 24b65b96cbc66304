"""A black-box tester for docs/protocol.md. It shares the codec with the daemon, and no more."""
