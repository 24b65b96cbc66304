"""Reading a daemon's file. Start at `config.py`. docs/configuration.md lists the keys.

`document.py` reads YAML with line numbers, and `settings.py` the sections that lab files have too.
"""
