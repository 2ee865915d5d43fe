"""Reports on a patient or a recording, on two recordings compared, and on a model.

Each is one file that needs no other and runs no script. The markup is in `templates/`.
"""
