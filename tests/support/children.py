"""What the supervisor's tests run as children."""

import os
import sqlite3
import threading


def say_pid_and_wait(parent):
    parent.send(os.getpid())
    while True:
        parent.receive()


def hang_when_told(parent):
    parent.send(os.getpid())
    parent.receive()
    threading.Event().wait()


def crash_while_exists(path, parent):
    if path.exists():
        raise sqlite3.DatabaseError("database disk image is malformed")
    say_pid_and_wait(parent)


def fail_with(error, parent):
    raise error
