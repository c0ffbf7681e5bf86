"""Tables as people have them: catalogues, lists of positions and campaign tables."""
