"""The file of figures, written out as the tables of the manual."""
