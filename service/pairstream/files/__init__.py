"""Files as people save them. Only `settings` and `report` can be imported without loading Arrow."""
