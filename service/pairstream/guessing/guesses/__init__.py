"""One module for each question about a sample. Each weighs what the fields are called, and what they hold."""
