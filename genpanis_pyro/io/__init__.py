"""Users' files and objects, read into the library's."""
