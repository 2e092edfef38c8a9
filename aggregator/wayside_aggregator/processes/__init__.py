"""Starting, watching and replacing a child process: once, for all of them.

Start with child.py, the supervisor. parent.py is what a child sees of it. forked.py lends a replay more cores.
"""
