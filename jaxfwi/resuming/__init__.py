"""Keeping long work in a folder as it goes, so that the same call or command goes on from where it was stopped.

`lock` lets one piece of work at a time into a folder. `store` claims the folder for that work by a header with its
fingerprint, and `holdings` adds what the user's own functions read. The finished pieces are the rows of a study or a
line (`ledger`), or the evaluations of one search (`journal`).
"""
