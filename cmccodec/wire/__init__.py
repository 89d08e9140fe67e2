"""Values to bytes and back, with each writer beside its reader. docs/format.md specifies it."""
