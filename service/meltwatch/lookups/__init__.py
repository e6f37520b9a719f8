"""Which published message applies at a given time: the rule, and the client that asks a spool or the daemon.

The name is plural, since importing a package named `lookup` would replace the function `meltwatch.lookup`.
"""
