"""`--group-by`: messages that share a key, gathered into transactions."""
