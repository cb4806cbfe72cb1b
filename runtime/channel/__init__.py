"""The local channel through which `ctl` and other programs operate a live run.

A connection carries one request and one reply, each a JSON object on one line.
"""
