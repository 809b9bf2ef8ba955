"""A real package, so that workers find it even where another library installs a `tests`."""
