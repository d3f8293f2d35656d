"""Binary formats whose schemas come from a Schema Registry, a module each."""
