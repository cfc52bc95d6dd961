"""The stored map, as a query reads it."""
