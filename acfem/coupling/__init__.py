"""The names by which the manual of release 1.0 added a coupling. New ones use `schemes`."""
