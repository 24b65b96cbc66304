"""What `pnnid`, `pnnictl` and `pnnilab` share as commands. Start at `command.py`."""
