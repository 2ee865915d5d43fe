"""Who may use the monitor: named users, their sessions, and the check of their passwords."""
