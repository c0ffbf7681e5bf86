"""What observers use: pages, feeds, exports and catalogues."""
