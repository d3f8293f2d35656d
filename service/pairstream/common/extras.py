"""How to install an optional dependency. pairstream is in no package index, so its name alone won't do."""


def how_to_install(extra: str) -> str:
    """The advice that ends each error about a missing extra.

    >>> print(how_to_install("plot"))
    run pip install ".[plot]" in a clone of pairstream, or pip install "pairstream[plot] @ git+REPOSITORY_URL"
    """
    from_a_clone = f'pip install ".[{extra}]"'
    from_git = f'pip install "pairstream[{extra}] @ git+REPOSITORY_URL"'
    return f"run {from_a_clone} in a clone of pairstream, or {from_git}"
