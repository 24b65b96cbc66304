"""What `pnnid`, `pnnictl` and `pnnilab` share as commands. Start at `command.py`.

`completion.py` answers a shell that asks how a word may go on.
"""
