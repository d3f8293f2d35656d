"""`--id-path`: what was counted for each recent id, so that a later message can replace or cancel it."""
