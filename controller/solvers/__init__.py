"""Solvers that several strategies share: functions from arrays to arrays."""
