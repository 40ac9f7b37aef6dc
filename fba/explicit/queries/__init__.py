"""`fba check`: a query on anybody's explicit model. Nothing here knows of plants."""
